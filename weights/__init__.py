"""Neighbour graphs: reading them from files, and building them from points or polygons."""

from .builders import delaunay, distance_band, knn
from .districts import regions
from .files import read
from .moran import eigenvectors
from .polygons import contiguity
from .valuation import earlier, extend

__all__ = [
    "contiguity",
    "delaunay",
    "distance_band",
    "earlier",
    "eigenvectors",
    "extend",
    "knn",
    "read",
    "regions",
]
