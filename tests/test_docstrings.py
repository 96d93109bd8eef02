"""Each public docstring names every parameter and has an example, which test_package.py runs."""

import inspect
import re
from functools import cached_property

import pytest
from test_public_api import public_api

import spatialzoo as sz

DOCUMENTED = {
    path: value
    for path, value in public_api()
    if callable(value) or isinstance(value, property | cached_property)
}


def sections(value):
    """The text under each heading of a NumPy-style docstring."""
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(value) or "", flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def entry_names(section):
    """An entry starts at the margin, and may name several parameters."""
    entries = [line.partition(":")[0] for line in section.splitlines() if not line.startswith(" ")]
    return set(re.findall(r"\w+", " ".join(entries)))


@pytest.mark.parametrize("path", DOCUMENTED)
def test_a_docstring_has_an_example_and_names_every_parameter(path):
    value = DOCUMENTED[path]
    found = sections(value)
    assert ">>>" in found.get("Examples", ""), "It has no example."
    # The signature of a PyTensor Op is that of every Op, and says nothing of its inputs.
    if inspect.isfunction(value) or inspect.ismethod(value) or inspect.isclass(value):
        names = inspect.signature(value).parameters
        public = {name for name in names if name != "self" and not name.startswith("_")}
        # Users read an Estimate's fields, and never build one.
        heading = "Attributes" if value is sz.Estimate else "Parameters"
        missing = public - entry_names(found.get(heading, ""))
        assert not missing, f"{heading} lacks {sorted(missing)}."
