"""The neighbours among districts of which only some points are known."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from .._messages import count, listing
from .._progress import shows_progress
from .builders import graph_of_links, touching_cells
from .ids import as_index
from .points import as_frame, column, read_points

if TYPE_CHECKING:
    from libpysal.graph import Graph


@shows_progress("Building the graph")
def regions(data: pd.DataFrame, region: str, coords: Sequence[str] | None = None) -> "Graph":
    """Link districts whose points face each other, for `mrf`, `bym2` and `leroux` without polygons.

    Two points face each other if no other lies in the circle that has them as its diameter. That
    leaves out the long links across bays and along the edge of the map, and keeps it connected.

    Parameters
    ----------
    data
        A table with one or more points for each district, such as its sales.
    region
        The column of the districts' ids, which become those of the graph.
    coords
        The two columns of planar coordinates. By default the centroids of a GeoDataFrame.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> districts = sz.data.germany().frame
    >>> states = sz.weights.regions(districts, "state", ("x", "y"))
    >>> states.n, states.n_components
    (16, 1)
    """
    frame = as_frame(data)
    district, ids = pd.factorize(column(frame, region), sort=True)
    if (district < 0).any():
        rows = frame.index[district < 0]
        raise ValueError(
            f"The column {region!r} is missing in {count(len(rows), 'row')}, with id "
            f"{listing(rows)}. Fill the values in, or leave those rows out."
        )
    if len(ids) < 2:
        raise ValueError(f"A graph needs at least two districts, but {region!r} has one value.")
    places, place, touching = touching_cells(read_points(frame, coords, "euclidean"))
    first, second = touching.nonzero()
    radius = np.linalg.norm(places[first] - places[second], axis=1) / 2
    nearest = KDTree(places).query((places[first] + places[second]) / 2, k=3)[0]
    # On a grid the corners of a cell lie on one circle, and do not face each other.
    faces = nearest[:, 2] > radius * (1 + 1e-9)
    facing = sparse.csr_array((faces * 1.0, (first, second)), touching.shape)
    member = sparse.csr_array((np.ones(len(frame)), (district, place)), (len(ids), len(places)))
    rows, columns = (member @ (facing + sparse.eye_array(len(places))) @ member.T).nonzero()
    return graph_of_links(rows[rows != columns], columns[rows != columns], as_index(ids))
