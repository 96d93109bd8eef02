"""A small panel, and the covariance of each structured term between its rows, from its definition."""

import numpy as np
import pandas as pd

ZONES = {0: [1], 1: [0, 2, 3], 2: [1, 3], 3: [1, 2], 4: [5], 5: [4], 6: []}
LINKS = np.array([[other in near for other in ZONES] for near in ZONES.values()], float)
YEARS = [2001, 2002, 2003, 2005, 2006]
FIRST, STEPS, MARGIN = 2001, 6, 3  # the margin holds the years before and after


def panel(years=YEARS, seed=0, copies=1):
    rng = np.random.default_rng(seed)
    cells = pd.MultiIndex.from_product([ZONES, years], names=["zone", "year"]).to_frame(index=False)
    frame = pd.concat([cells] * copies).sample(frac=1, random_state=seed).reset_index(drop=True)
    frame["x"], frame["east"], frame["north"] = rng.normal(1, 1, (3, len(frame)))
    signal = np.sin(frame["zone"]) + np.cos(frame["year"]) + frame["x"]
    return frame.assign(z=signal + rng.normal(size=len(frame)))


def _unit_variance(covariance, among=slice(None)):
    return covariance / np.exp(np.log(covariance.diagonal()[among]).mean())


def icar(scaled=True):
    covariance = np.eye(len(ZONES))
    for members in ([0, 1, 2, 3], [4, 5]):
        links = LINKS[np.ix_(members, members)]
        own = np.linalg.pinv(np.diag(links.sum(axis=1)) - links)
        covariance[np.ix_(members, members)] = _unit_variance(own) if scaled else own
    return covariance


def leroux(phi):
    laplacian = np.diag(LINKS.sum(axis=1)) - LINKS
    return np.linalg.inv(phi * laplacian + (1 - phi) * np.eye(len(ZONES)))


def walk(order):
    """Sums of innovations, less the polynomial that fits them over the years of the data."""
    size, inner = STEPS + 2 * MARGIN, slice(MARGIN, MARGIN + STEPS)
    sums = np.linalg.matrix_power(np.tril(np.ones((size, size))), order)
    powers = np.vander(np.arange(size), order)
    root = sums - powers @ np.linalg.lstsq(powers[inner], sums[inner])[0]
    return _unit_variance(root @ root.T, inner)


def autoregression(rho):
    steps = np.arange(STEPS + 2 * MARGIN)
    return rho ** np.abs(steps - steps[:, None])


def by_zone(covariance):
    return lambda rows: covariance[np.ix_(rows["zone"], rows["zone"])]


def by_year(covariance):
    return lambda rows: covariance[np.ix_(*[rows["year"] - FIRST + MARGIN] * 2)]


def same(column):
    return lambda rows: rows[column].to_numpy() == rows[[column]].to_numpy()


def times(first, second):
    return lambda rows: first(rows) * second(rows)


def slope(centre):
    return lambda rows: np.outer(rows["x"] - centre, rows["x"] - centre)


def pairs(sds, correlation):
    covariance = np.outer(sds, sds) * [[1, correlation], [correlation, 1]]

    def between(rows):
        columns = np.column_stack([np.ones(len(rows)), rows["x"]])
        return columns @ covariance @ columns.T

    return times(same("zone"), between)


def terms(frame):
    """By text: its variable, its fixed hyperparameters, and its covariance at an sd of 1."""
    centred, bym2 = slope(frame["x"].mean()), 0.7 * icar() + 0.3 * np.eye(len(ZONES))
    return {
        "bym2(zone, component_levels=False)": ("bym2_zone", {"phi": 0.7}, by_zone(bym2)),
        "leroux(zone)": ("leroux_zone", {"phi": 0.7}, by_zone(leroux(0.7))),
        "rw(year)": ("rw_year", {}, by_year(walk(1))),
        "rw(year, order=2)": ("rw_year", {}, by_year(walk(2))),
        "ar1(year)": ("ar1_year", {"rho": -0.4}, by_year(autoregression(-0.4))),
        "re(zone:year)": ("re_zone_year", {}, times(same("zone"), same("year"))),
        "re(zone):re(year)": ("re_zone_re_year", {}, times(same("zone"), same("year"))),
        "re(zone):rw(year)": ("re_zone_rw_year", {}, times(same("zone"), by_year(walk(1)))),
        "re(year):mrf(zone)": ("re_year_mrf_zone", {}, times(by_zone(icar()), same("year"))),
        "mrf(zone):rw(year)": ("mrf_zone_rw_year", {}, times(by_zone(icar()), by_year(walk(1)))),
        "rw(year, order=2):mrf(zone)": (
            "rw_year_mrf_zone",
            {},
            times(by_zone(icar()), by_year(walk(2))),
        ),
        "leroux(zone):ar1(year)": (
            "leroux_zone_ar1_year",
            {"phi": 0.7, "rho": 0.6},
            times(by_zone(leroux(0.7)), by_year(autoregression(0.6))),
        ),
        "re(zone):x": ("re_zone_by_x", {}, times(same("zone"), centred)),
        "mrf(zone, component_levels=False, by=x)": (
            "mrf_zone_by_x",
            {},
            times(by_zone(icar(scaled=False)), centred),
        ),
        "rw(year):x": ("rw_year_by_x", {}, times(by_year(walk(1)), centred)),
        "(0 + x | zone)": ("re_zone_by_x", {}, times(same("zone"), slope(0))),
        "(x | zone)": ("re_zone", {"sd": [0.8, 0.4], "corr": -0.5}, pairs([1, 0.5], -0.5)),
    }
