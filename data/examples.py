"""Loaders of the files in this folder. Every call returns new objects."""

import io
import json
import lzma
from dataclasses import dataclass, replace
from importlib import resources
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..weights.adjacency import Adjacency, Origin
from ..weights.files import parse

if TYPE_CHECKING:
    from libpysal.graph import Graph


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """A table, its neighbour graph and, where there are any, a GeoDataFrame of polygons.

    Parameters
    ----------
    frame
        The table. Its index holds the graph's ids, unless the loader names a column that does.
    graph
        A libpysal `Graph`.
    credit, licence
        Where the data come from, and the terms on which they may be passed on.
    shapes
        The polygons, indexed by the graph's ids, or None.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> len(city.frame), city.graph.n, city.licence
    (49, 49, 'CC0')
    """

    frame: pd.DataFrame
    graph: "Graph"
    credit: str
    licence: str
    shapes: Any = None

    def __repr__(self) -> str:
        return (
            f"Dataset of {len(self.frame):,} rows, with a graph of {self.graph.n:,} units\n"
            f"Columns: {', '.join(self.frame.columns)}\n"
            f"Credit: {self.credit}\nLicence: {self.licence}"
        )


def columbus() -> Dataset:
    """Crime in 49 neighbourhoods of Columbus, Ohio, in 1980.

    `CRIME` counts burglaries and vehicle thefts per 1,000 households. `INC` and `HOVAL` are income
    and house value in 1,000 USD, `OPEN` is open space, `PLUMB` the percentage without plumbing and
    `DISCBD` the distance to the centre. `X` and `Y` have arbitrary units. `NSA`, `NSB`, `EW` and
    `CP` mark the north (twice), the east and the core. `NEIG` is the book's id, not the graph's.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> print(city.frame["CRIME"].mean().round(1))
    35.1
    """
    return Dataset(
        frame=_table("columbus.csv"),
        graph=_graph("columbus.gal").to_graph(),
        credit="Anselin (1988), Spatial Econometrics: Methods and Models; from the R package spData",
        licence="CC0",
    )


def lucas(year: int | None = None) -> Dataset:
    """25,357 house sales in Lucas County, Ohio, from 1993 to 1998, or those of one `year`.

    `price` and the assessed `avalue` are in USD, `TLA` is the total living area, `syear` the year
    of sale and `sdate` its date as YYMMDD. `age` is (1999 - `yrbuilt`) / 100, so not the age at
    the sale. `x` and `y` are metres in EPSG:2834.

    The graph is a sphere-of-influence graph, with 1,481 components for all sales. The years 1995
    to 1998 have their own, since over half of a year's sales would be islands in the full one.

    Parameters
    ----------
    year
        1995, 1996, 1997 or 1998, or None for all sales.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> sales = sz.data.lucas(1995)
    >>> len(sales.frame), sales.graph.n
    (4130, 4130)
    """
    if year not in (None, 1995, 1996, 1997, 1998):
        raise ValueError(
            f"year must be 1995, 1996, 1997, 1998 or None, not {year!r}. For other subsets, "
            "filter lucas().frame and build a graph with sz.weights.knn or .delaunay."
        )
    frame = _table("lucas.csv")
    return Dataset(
        frame=frame if year is None else frame[frame["syear"] == year].copy(),
        graph=_graph("lucas.gal" if year is None else f"lucas_{int(year)}.gal").to_graph(),
        credit="Lucas County auditor, through the Spatial Econometrics toolbox; from the "
        "R package spData",
        licence="CC0",
    )


def munich() -> Dataset:
    """3,082 rents in Munich in 1999, with the graph and the polygons of its 411 districts.

    The column `district` holds the graph's ids; 75 districts have no flats. `rent` is in euros a
    month, `area` in square metres, and `yearc` the year built. `location` is 1 (average), 2 (good)
    or 3 (top); `bath` and `kitchen` are 1 if premium, and `cheating` 1 with central heating.
    The polygons are in metres of an unknown projection. Some overlap or cross themselves.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> munich = sz.data.munich()
    >>> munich.frame["district"].nunique(), len(munich.shapes)
    (336, 411)
    """
    return Dataset(
        frame=_table("rent99.csv"),
        graph=_graph("munich.gal").to_graph(),
        credit="Munich rent survey 1999, provided by Thomas Kneib; Fahrmeir, Kneib, Lang and Marx "
        "(2013), Regression; from the R package gamlss.data",
        licence="GPL-2 or GPL-3",
        shapes=_shapes("munich_districts.geojson", "district"),
    )


def germany(west: bool = False) -> Dataset:
    """The 544 German districts of about 1990, or the 327 western ones without West Berlin.

    `oral_y` and `oral_e` are observed and expected deaths from oral cavity cancer, and `key` is the
    official district key. `x`, `y` is the centroid and `x_rep`, `y_rep` a point in the district.

    Parameters
    ----------
    west
        Whether to keep only the western districts, in the table and in the graph.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> west = sz.data.germany(west=True)
    >>> mortality_ratio = west.frame["oral_y"] / west.frame["oral_e"]
    >>> len(mortality_ratio), west.graph.n
    (327, 327)
    """
    frame = _table("germany_districts.csv")
    graph = _graph("germany.gal")
    if west:
        kept = (frame["west"] == 1).to_numpy()
        graph = Adjacency(graph.aligned(frame.index)[kept][:, kept], frame.index[kept])
        frame = frame[kept].copy()
    return Dataset(
        frame=frame,
        graph=graph.to_graph(),
        credit="Reinhard Furrer, from files of the INLA package; counts from Knorr-Held and Rasser "
        "(2000), Biometrics 56; from the R package spam",
        licence="LGPL-2 or BSD 3-clause",
    )


def glasgow() -> Dataset:
    """Hospital admissions for respiratory disease in the 271 zones of Glasgow, 2007 to 2011.

    A row is a `zone` in a `year`. `observed` and `expected` are admissions, `pm10` is the mean
    concentration of particles, `jsa` the percentage who claim unemployment benefit, and `price` the
    mean price of a home in 100,000 pounds. `IZ` is the zone's official code. The Clyde parts the
    graph in two.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.glasgow()
    >>> len(city.frame), city.graph.n, city.graph.n_components
    (1355, 271, 2)
    """
    return Dataset(
        frame=_table("glasgow.csv"),
        graph=_graph("glasgow.gal").to_graph(),
        credit="The Scottish Government; from the R package CARBayesdata",
        licence="GPL-2 or later",
        shapes=_shapes("glasgow_zones.geojson", "zone", crs="EPSG:27700"),
    )


def cigarettes() -> Dataset:
    """Cigarette sales in 46 US states, in each year from 1963 to 1992.

    `sales` are packs a head, `price` is that of a pack in cents, and `pimin` the least price in an
    adjoining state. `ndi` is disposable income a head. Both are nominal: divide them by `cpi`, the
    consumer price index. `pop` and `pop16` are all inhabitants and those over 16, in thousands.
    The graph links adjoining states, and the column `state` holds its ids.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> smoking = sz.data.cigarettes()
    >>> len(smoking.frame), smoking.graph.n, smoking.frame["year"].nunique()
    (1380, 46, 30)
    """
    table, graph = _table("cigarettes.csv"), _graph("cigarettes.gal")
    states = table["state"].groupby("id").first()
    return Dataset(
        frame=table.reset_index(drop=True),
        graph=replace(graph, ids=pd.Index(states[graph.ids].tolist())).to_graph(),
        credit="Baltagi and Levin (1992); from the R packages plm and, for the graph, SDPDmod",
        licence="GPL-2 or later; the graph GPL-3 or later",
    )


def katrina() -> Dataset:
    """673 businesses on three streets of New Orleans, after the hurricane of 2005.

    `y1`, `y2` and `y3` say whether each had reopened within 3, 6 and 12 months. `flood_depth` is in
    feet, and `log_medinc` is the log of its census block group's median income. Indicators give its
    size, its customers' status and its kind of owner, against a medium local chain for average
    customers. `long` and `lat` are degrees. The graph links each to its 11 nearest, as the authors
    found them; some businesses share a place, so `sz.weights.knn` gives another.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> shops = sz.data.katrina()
    >>> len(shops.frame), int(shops.frame["y1"].sum())
    (673, 300)
    """
    return Dataset(
        frame=_table("katrina.csv"),
        graph=_graph("katrina.gal").to_graph(),
        credit="LeSage, Pace, Lam, Campanella and Liu (2011); from the R package spatialprobit",
        licence="GPL-2 or later",
    )


def _read(name: str) -> bytes:
    return lzma.decompress((resources.files(__package__) / "files" / f"{name}.xz").read_bytes())


def _table(name: str) -> pd.DataFrame:
    return pd.read_csv(io.BytesIO(_read(name)), index_col="id")


def _shapes(name: str, id_column: str, crs: str | None = None) -> Any:
    import geopandas

    features = json.loads(_read(name))["features"]
    return geopandas.GeoDataFrame.from_features(features, crs).set_index(id_column)


def _graph(name: str) -> Adjacency:
    return replace(parse(_read(name), "gal"), origin=Origin())
