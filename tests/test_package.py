import ast
import doctest
import importlib
import pkgutil
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import spatialzoo as sz

ROOT = Path(__file__).parents[1]
LAYERS = [
    ["numerics", "formulas"],
    ["weights"],
    ["dependence"],
    ["data", "ops"],
    ["families", "priors"],
    ["terms"],
    ["specs"],
    ["solvers"],
    ["models"],
    ["estimators"],
    ["samplers"],
    ["results"],
    ["plot"],
]
LEVEL = {folder: level for level, row in enumerate(LAYERS) for folder in row}
SOURCES = [file for folder in LEVEL for file in (ROOT / folder).rglob("*.py")]


def test_a_folder_imports_only_from_the_rows_above_it():
    for file in SOURCES:
        parts = file.relative_to(ROOT).parts
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                target = (node.module or node.names[0].name).partition(".")[0]
                assert target.startswith("_") or LEVEL[target] < LEVEL[parts[0]], file


def imported_files(file):
    """Those of the package that it names, wherever the import stands."""
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            module = file.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for name in (alias.name for alias in node.names):
                candidates = [module / f"{name}.py", module / name / "__init__.py"]
                candidates += [module.with_suffix(".py"), module / "__init__.py"]
                yield next(path for path in candidates if path.exists())


def test_no_files_import_each_other_in_a_circle():
    TopologicalSorter({file: set(imported_files(file)) for file in SOURCES}).prepare()


def test_results_and_plots_name_no_solver_and_no_kind_of_term():
    for file in [*(ROOT / "results").glob("*.py"), *(ROOT / "plot").glob("*.py")]:
        for imported in imported_files(file):
            folder = imported.parent.relative_to(ROOT).parts
            assert folder != ("terms", "kinds") and (folder[:1] != ("solvers",) or len(folder) == 1)


def test_every_imported_package_is_declared_with_a_lower_bound():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    bounded = [each for each in project["dependencies"] + extras["jax"] if ">=" in each]
    declared = {each.partition(">=")[0].replace("-", "_") for each in bounded}
    imported = set()
    for file in [*SOURCES, *ROOT.glob("*.py")]:
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.level == 0:
                imported.add(node.module.partition(".")[0])
    # IPython is imported only where it is what runs the code.
    assert imported - sys.stdlib_module_names - declared == {"IPython"}


def test_type_checkers_see_the_public_names():
    stub = ast.parse((ROOT / "__init__.pyi").read_text())
    assert ast.literal_eval(stub.body[-1].value) == sz.__all__
    assert set(sz.__all__) <= set(dir(sz))


def test_import_loads_nothing_heavy(tmp_path):
    code = "import sys, spatialzoo; print({'numpy', 'pymc', 'pandas'} & set(sys.modules))"
    output = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert output.strip() == "set()"


def test_every_public_name_exists_and_is_documented():
    for module in (sz, sz.data, sz.families, sz.models, sz.ops, sz.plot, sz.priors, sz.weights):
        for name in module.__all__:
            assert getattr(module, name).__doc__, name
    with pytest.raises(AttributeError):
        _ = sz.nothing


def test_the_wheel_holds_the_package_and_no_more(tmp_path):
    ignored = shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__")
    source = shutil.copytree(ROOT, tmp_path / "source", ignore=ignored)
    command = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, source]
    subprocess.run(command, check=True, capture_output=True, cwd=tmp_path)
    names = zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist()
    data = [file for folder in ("files", "licences") for file in (ROOT / "data" / folder).iterdir()]
    others = [ROOT / name for name in ("__init__.pyi", "py.typed", "data/README.md")]
    files = [*SOURCES, *ROOT.glob("*.py"), *data, *others]
    expected = {f"spatialzoo/{file.relative_to(ROOT).as_posix()}" for file in files}
    assert {name for name in names if ".dist-info" not in name} == expected


def test_the_examples_in_docstrings():
    modules = [info.name for info in pkgutil.walk_packages(sz.__path__, "spatialzoo.")]
    results = [
        doctest.testmod(importlib.import_module(name))
        for name in modules
        if name.split(".")[1] in LEVEL
    ]
    assert sum(result.attempted for result in results) > 5
    assert not any(result.failed for result in results)


@pytest.mark.long
def test_the_demo(tmp_path):
    output = subprocess.check_output([sys.executable, "-m", "spatialzoo"], cwd=tmp_path, text=True)
    assert re.search(r"rho +0\.52", output)
    assert "indirect" in output
    assert "elpd" in output
