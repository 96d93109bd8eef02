"""Writing a file so that it is either complete, or as it was."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A file to write, which then takes the place of `path`, and its permissions if it exists."""
    target = path.resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {target.parent} to save {target.name} in.")
    if target.is_dir():
        raise IsADirectoryError(f"{target} is a folder. Name a file, such as {target / 'fit.nc'}.")
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        # The data of a private file must not be open to others meanwhile.
        partial.touch(0o600 if target.exists() else 0o666, exist_ok=False)
    except OSError as error:
        message = f"{error.strerror}: cannot save {target.name} in the folder {target.parent}"
        raise OSError(error.errno, message) from None
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            _copy_access(target, partial)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def _copy_access(old: Path, new: Path) -> None:
    if os.name == "posix":
        owner = old.stat()
        with suppress(OSError):  # only a member can pass a file to a group, and only root to a user
            os.chown(new, -1, owner.st_gid)
            os.chown(new, owner.st_uid, -1)
    shutil.copystat(old, new)  # the mode and any access lists, but the old times too
    os.utime(new)
