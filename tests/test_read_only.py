"""As in a container or on a cluster, where only the temporary folder can be written."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SAMPLE = """
import os
import spatialzoo as sz
from spatialzoo.samplers import chains

chains._WORTH_PROCESSES = 0
city = sz.data.columbus()
model = sz.models.{factory}("CRIME ~ INC", city.frame)
sz.sample(model, 10, tune=10, chains=2, {options})
assert "PYTENSORRC" not in os.environ
print(sz.__file__)
"""


@pytest.fixture
def run(tmp_path):
    """A file stands wherever a folder would be made, which stops even the superuser."""
    ignored = shutil.ignore_patterns(".*", "build", "tests", "docs", "notebooks", "__pycache__")
    install = shutil.copytree(ROOT, tmp_path / "spatialzoo", ignore=ignored)
    for package in list(install.rglob("__init__.py")):
        package.with_name("__pycache__").touch()
    (tmp_path / "home").touch()
    (tmp_path / "scratch").mkdir()
    settings = ("NUMBA_", "PYTENSOR", "XDG_", "MPL")
    environment = {key: value for key, value in os.environ.items() if not key.startswith(settings)}
    environment |= {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path / "scratch")}

    def run(code, **variables):
        command = [sys.executable, "-c", code]
        return subprocess.check_output(
            command, cwd=tmp_path, env=environment | variables, text=True
        )

    return run


@pytest.mark.parametrize(
    ("factory", "options"),
    [
        ("linear", "cores=1"),
        pytest.param("gamlss", "cores=1", marks=pytest.mark.long),
        pytest.param("gamlss", "cores=2", marks=pytest.mark.long),
        pytest.param("gamlss", "method='pymc'", marks=pytest.mark.long),
    ],
)
def test_sampling_runs_and_cleans_up(run, factory, options, tmp_path):
    assert str(tmp_path) in run(SAMPLE.format(factory=factory, options=options))
    assert not any((tmp_path / "scratch").glob("spatialzoo-*"))


def test_the_folder_that_the_user_gives_pytensor_is_kept(run, tmp_path):
    (tmp_path / "settings").write_text(f"[global]\nbase_compiledir = {tmp_path / 'own'}\n")
    code = "import spatialzoo, pytensor; print(pytensor.config.base_compiledir)"
    assert run(code, PYTENSORRC=str(tmp_path / "settings")).strip() == str(tmp_path / "own")
