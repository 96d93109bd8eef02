"""`sz.save` and `sz.load`. docs/saving.md describes the format."""

import json
import os
import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from ..._choices import Choices
from ..._messages import collected_warnings, listing, warn
from ..._progress import shows_progress
from ...estimators.estimate import Estimate
from ...models.attachment import added_deterministics, find_spec, require_spec, require_unchanged
from ...models.rebuilding import build, factory_arguments
from ...specs.places import CRS
from ...specs.spec import DIGEST, Spec
from ...specs.variables import Draws, Role
from ...terms.table import plain_column
from ...weights.ids import as_index
from ...weights.points import column
from ...weights.projections import GEOMETRY, crs_of, has_geometry
from ..fits import Fit, Posterior, read_fit
from .encoding import decode, encode
from .migration import Description, upgraded
from .netcdf import Originals, restore, to_plain
from .replacement import replacing
from .verification import checks, disagreement

FORMAT = 2
_GROUP, _VERSION, _CHECKSUM = "spatialzoo", "spatialzoo_format", "spatialzoo_checksum"
_KEPT = "kept columns"


@shows_progress("Saving")
def save(
    path: str | os.PathLike[str], model: pm.Model, idata: Fit, *, keep: str | Sequence[str] = ()
) -> None:
    """Write a model and its fit to one netCDF file, which ArviZ also opens.

    The file holds the data: every column that the model uses, and its graph. It replaces a file at
    `path` only once it is complete, and keeps that file's permissions.

    Parameters
    ----------
    path
        Of the file. `~` is the home folder.
    model
        From `sz.models`, unchanged.
    idata
        Its fit, from `sz.sample`, `pm.sample` or `sz.estimate`. An `Estimate` is saved as one draw.
    keep
        Columns to store though the model does not use them, such as the coordinates that
        `sz.predict(coords=)` needs. A geometry is stored as its centroids, "geometry.x" and
        "geometry.y". A loaded model that is saved again keeps those that it has.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> model = sz.models.sar("CRIME ~ INC", city.frame, city.graph)
    >>> sz.save("~/columbus.nc", model, sz.sample(model), keep=("X", "Y"))  # doctest: +SKIP
    """
    spec = _describable(model)
    kept = _kept_columns(spec, keep)
    draws = read_fit(spec, idata).draws
    source = idata._as_one_draw() if isinstance(idata, Estimate) else idata
    groups, originals = {}, {}
    for node in source.subtree:
        groups[node.path], originals[node.path] = to_plain(node.to_dataset())
    groups[f"/{_GROUP}"] = _describe(spec, draws, originals, kept)
    groups["/"].attrs |= {_VERSION: FORMAT, _CHECKSUM: _checksum(groups)}
    with replacing(Path(path).expanduser()) as partial:
        xr.DataTree.from_dict(groups).to_netcdf(partial, engine="h5netcdf")


def _describable(model: pm.Model) -> Spec:
    instead = (
        "Save the draws alone with idata.to_netcdf(path), and keep the code that builds the model."
    )
    spec = find_spec(model)
    if isinstance(spec, str):
        raise ValueError(f"sz.save cannot describe the model, because {spec}. {instead}")
    if spec.pymc_priors:
        names = listing(spec.pymc_priors)
        raise ValueError(f"sz.save cannot store a PyMC distribution, as that of {names}. {instead}")
    require_unchanged(model, "save", instead)
    if added := added_deterministics(model):
        warn(f"The file keeps the draws of {listing(added)}, but its model will not define that.")
    return spec


def _kept_columns(spec: Spec, keep: str | Sequence[str]) -> dict[str, Any]:
    data = spec.arguments["data"]
    if not isinstance(keep, Iterable):
        raise TypeError(f"keep must name columns, such as ('x', 'y'), not {keep!r}.")
    asked = [keep] if isinstance(keep, str) else list(keep)
    names: list[str] = []
    for name in [*spec.choices.options.get(_KEPT, ()), *asked]:
        is_geometry = has_geometry(data) and name == data.geometry.name
        names += GEOMETRY if is_geometry else [name]
    return {name: plain_column(column(data, name)) for name in names}


def _describe(
    spec: Spec, draws: Draws, originals: dict[str, Originals], kept: dict[str, Any]
) -> xr.Dataset:
    arguments = factory_arguments(spec)
    data = arguments["data"]
    columns = {name: plain_column(column(data, name)) for name in spec.table.frame.columns}
    if (ids := arguments.get("ids")) in data.columns and ids not in columns:
        columns[ids] = as_index(data[ids])  # ids may be dates, say, which no covariate can be
    stored = columns | {name: x for name, x in kept.items() if name not in columns}
    arguments["data"] = pd.DataFrame(stored, pd.RangeIndex(len(data))).set_axis(data.index)
    options, learnt = dict(spec.choices.options), dict(spec.choices.learnt)
    if kept:
        options[_KEPT] = tuple(kept)
    if (crs := crs_of(data, kept)) is not None:
        learnt[CRS] = crs.to_wkt()
    # The file has no column that no term uses, and so cannot have its graph.
    regions = {name: x for name, x in (arguments["regions"] or {}).items() if name in columns}
    arguments["regions"] = regions or None
    arrays: list[np.ndarray] = []
    parts = {
        "arguments": arguments,
        "options": options,
        "learnt": learnt,
        "checks": checks(spec, draws),
        "originals": originals,
    }
    encoded = {name: encode(part, arrays) for name, part in parts.items()}
    text = json.dumps({"factory": spec.factory, **encoded})
    variables = {"description": np.frombuffer(text.encode(), np.uint8)}
    variables |= {f"array_{number}": values for number, values in enumerate(arrays)}
    return xr.Dataset({name: (f"{name}_index", values) for name, values in variables.items()})


def _checksum(groups: dict[str, xr.Dataset]) -> str:
    """Of the numbers that define the model and its posterior; HDF5 does not notice damage to them."""
    value = 0
    for path in (f"/{_GROUP}", "/posterior"):
        for name in sorted(map(str, groups[path].data_vars)):
            value = zlib.crc32(groups[path][name].to_numpy().astype("<f8").tobytes(), value)
    return f"{value:08x}"


@shows_progress("Loading")
def load(path: str | os.PathLike[str]) -> tuple[pm.Model, xr.DataTree]:
    """The model and the fit that `sz.save` wrote, in this release or an earlier one.

    The model has the defaults that it was built with, and must give the fitted values that the file
    records. Loading runs no code from the file.

    Parameters
    ----------
    path
        Of the file. `~` is the home folder.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> model, fit = sz.load("~/columbus.nc")  # doctest: +SKIP
    """
    file = Path(path).expanduser()
    size = file.stat().st_size
    try:
        tree = _open(file, size)
        description = _take_description(tree)
        tree = _restored(tree, description.pop("originals", {}))
        with collected_warnings():  # they were given when the model was first built
            description = upgraded(description)
            choices = Choices(description["options"], description["learnt"])
            model = build(description["factory"], description["arguments"], choices)
        spec = require_spec(model, "load")
        tree["posterior"].attrs[DIGEST] = spec.digest  # it may differ between versions and machines
        posterior = read_fit(spec, tree)
        difference = disagreement(spec, posterior.draws, description["checks"])
        _add_auxiliary(spec, posterior, tree)
    except Exception as error:  # damage can surface as any error, anywhere in HDF5 or in a factory
        raise ValueError(
            f"Cannot load {file}: it is truncated, damaged, or not a file that this version of "
            f"sz.save wrote. {error}"
        ) from error
    if difference:
        raise ValueError(
            f"Cannot load {file}: built here, its model would mean something else, as {difference}. "
            "Open it with the version of spatialzoo that saved it, and report this as a fault. "
            "az.from_netcdf gives the draws alone."
        )
    return model, tree


def _add_auxiliary(spec: Spec, posterior: Posterior, tree: xr.DataTree) -> None:
    """PyMC would draw a free variable that a fit lacks from its prior, and predict from that."""
    missing = [name for name in spec.names(Role.AUXILIARY) if name not in tree["posterior"]]
    if missing:
        draws = spec.with_auxiliary(posterior.draws, np.random.default_rng(0))
        added = {x: posterior.label(draws[x], spec.variables[x].coords) for x in missing}
        tree["posterior"] = tree["posterior"].to_dataset().assign(added)


def _take_description(tree: xr.DataTree) -> Description:
    """What `save` added to the fit, checked and decoded. `tree` is left as the fit alone."""
    if _checksum({node.path: node.to_dataset() for node in tree.subtree}) != tree.attrs[_CHECKSUM]:
        raise ValueError("Its numbers have changed since it was saved.")
    stored = tree[_GROUP].to_dataset()
    arrays = [stored[f"array_{number}"].to_numpy() for number in range(len(stored.data_vars) - 1)]
    encoded = json.loads(stored["description"].to_numpy().tobytes())
    description = {name: decode(part, arrays) for name, part in encoded.items()}
    _require_no_paths(description["arguments"])
    description["format"] = int(tree.attrs[_VERSION])
    del tree[_GROUP], tree.attrs[_VERSION], tree.attrs[_CHECKSUM]
    return description


def _restored(tree: xr.DataTree, originals: dict[str, Originals]) -> xr.DataTree:
    groups = {node.path: node.to_dataset() for node in tree.subtree}
    return xr.DataTree.from_dict(
        {path: restore(group, originals.get(path)) for path, group in groups.items()}
    )


def _open(file: Path, size: int) -> xr.DataTree:
    with h5py.File(file, "r") as content:
        if _VERSION not in content.attrs:
            raise ValueError("It holds no spatialzoo model; for draws alone use az.from_netcdf.")
        if (version := np.ravel(content.attrs[_VERSION])[0]) > FORMAT:
            raise ValueError(
                f"It has the newer format {version}, not {FORMAT}: upgrade spatialzoo."
            )
        links: dict[str, Any] = {}
        content.visititems_links(links.__setitem__)
        if not all(isinstance(link, h5py.HardLink) for link in links.values()):
            raise ValueError("It links to other places.")
        arrays = [item for name in links if isinstance(item := content[name], h5py.Dataset)]
        if any(array.external or array.is_virtual for array in arrays):
            raise ValueError("It points to other files.")
        if sum(array.nbytes for array in arrays) > 4 * size:
            raise ValueError("It declares more data than it holds.")
    return xr.load_datatree(file, engine="h5netcdf")


def _require_no_paths(arguments: dict[str, Any]) -> None:
    graphs = list((arguments.get("regions") or {}).values())
    for given in (arguments.get("graph"), arguments.get("error_graph")):
        graphs += given if isinstance(given, tuple | list) else [given]
    graphs += [each for graph in graphs if isinstance(graph, dict) for each in graph.values()]
    if any(isinstance(graph, str) for graph in graphs):
        raise ValueError("It points to other files.")
