"""PyTensor cannot be imported without a folder to compile in, by default one in the home folder."""

import atexit
import os
import shutil
import sys
import tempfile
from importlib import import_module
from pathlib import Path


def lend_pytensor_a_folder() -> None:
    """If the home folder cannot be written, import PyTensor with a temporary one as its default."""
    usual = os.path.expanduser("~/.pytensor")
    nearest = usual if os.path.exists(usual) else os.path.dirname(usual)
    if "pytensor" in sys.modules or (os.path.isdir(nearest) and os.access(nearest, os.W_OK)):
        return
    # A new, private folder each time: PyTensor runs the code that it finds there.
    folder = tempfile.mkdtemp(prefix="spatialzoo-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    defaults = Path(folder) / "pytensorrc"
    defaults.write_text(f"[global]\nbase_compiledir = {folder}\n")

    # Later files override earlier ones, and PYTENSOR_FLAGS all, so the user's own choice stands.
    own = os.environ.get("PYTENSORRC")
    os.environ["PYTENSORRC"] = f"{defaults}{os.pathsep}{'~/.pytensorrc' if own is None else own}"
    try:
        import_module("pytensor")
    finally:
        if own is None:
            del os.environ["PYTENSORRC"]
        else:
            os.environ["PYTENSORRC"] = own
