import numpy as np
import pandas as pd
import pytest
from regional import ADJACENCY, COMPONENTS, build, covariates, intrinsic_draw, lattice, simulate
from support import assert_mean, assert_uniform_ranks, bsplines

import spatialzoo as sz
from spatialzoo._choices import Choices, replaying

pytestmark = pytest.mark.filterwarnings("ignore:The chains mix poorly")
FACTORS = 1 + intrinsic_draw(np.random.default_rng(0), 0.4)
FACTORS[4] = FACTORS[[1, 3, 5, 7]].mean()
NUMBERS = covariates(2500)["number"].to_numpy()
# The regions over which each component's factors average 1: one for each row, if it has any.
AVERAGED = [NUMBERS[np.isin(NUMBERS, members)] for members in COMPONENTS[:2]] + [[12, 13]]
for members, averaged in zip(COMPONENTS, AVERAGED, strict=True):
    FACTORS[members] -= FACTORS[averaged].mean() - 1


def lopsided(x):
    return np.exp(1.5 * x)


def lopsided_data(anchor):
    table = covariates(2500)
    origin = lopsided(table["x"]).mean() if anchor == "mean" else lopsided(anchor)
    noise = np.random.default_rng(1).normal(0, 0.05, 2500)
    return table.assign(
        y=2 + FACTORS[table["number"]] * (lopsided(table["x"]) - origin) + noise
    ), origin


@pytest.mark.parametrize("anchor", ["mean", -0.8])
def test_a_lopsided_curve_and_its_factors_are_recovered(anchor):
    table, origin = lopsided_data(anchor)
    formula = f"y ~ scaled(ps(x, k=10), anchor={anchor!r}, component_levels=False)"
    model = build("scaling_factors", formula, table, region="region")
    fit, grid = sz.sample(model, 400, chains=1, random_seed=0), np.linspace(-0.9, 0.9, 7)
    curves = sz.effect(model, fit, "x", at=grid, regions="all")
    assert curves.dims == ("chain", "draw", "region", "x")
    for draws, truth in (
        (fit.posterior["mu_scale_x"], FACTORS),
        (fit.posterior["mu_beta"], 2),
        (curves, np.outer(FACTORS, lopsided(grid) - origin)),
    ):
        assert (
            np.abs(draws.mean(("chain", "draw")) - truth) < 4 * draws.std(("chain", "draw"))
        ).all()
    assert fit.posterior["mu_scale_x"][..., :4].std("draw").max() < 0.02
    estimate = sz.estimate(model)
    assert estimate.converged
    factors = sz.effect(model, estimate, "mu_scale_x").squeeze()
    np.testing.assert_allclose(factors[:12], FACTORS[:12], atol=0.03)
    for members in AVERAGED:
        np.testing.assert_allclose(
            fit.posterior["mu_scale_x"][..., members].mean("region"), 1, atol=1e-9
        )
        assert factors[members].mean() == pytest.approx(1)


def test_the_wrong_anchor_fits_worse():
    table, _ = lopsided_data(-0.8)
    right, wrong = (
        sz.estimate(
            build("scaling_factors", f"y ~ scaled(ps(x), anchor={anchor})", table, region="region")
        )
        for anchor in (-0.8, "'mean'")
    )
    assert wrong.aic > right.aic + 1000


def test_a_region_without_data_gets_its_factor_from_its_neighbours():
    table, _ = lopsided_data("mean")
    graph = pd.DataFrame(ADJACENCY[:9, :9])
    model = sz.models.scaling_factors(
        "y ~ scaled(ps(x))", table[table["number"] < 9], graph, region="number"
    )
    factors = sz.effect(model, sz.estimate(model), "mu_scale_x").values.ravel()
    # Not exactly their mean: the constraint pulls a little on every factor.
    assert abs(factors[4] - factors[[1, 3, 5, 7]].mean()) < 0.02 * factors.std()


def test_positive_and_uncorrelated_factors():
    table = simulate("GA").query("region != 'r14'")  # an island's own effect is outside the mean
    positive, loose = (
        sz.sample(
            build(
                "scaling_factors", "y ~ scaled(x)", table, region="region", family="GA", **options
            ),
            50,
            chains=1,
            random_seed=0,
        )
        for options in ({"positive": True}, {"correlated": False, "priors": "paper"})
    )
    rows = table["number"].to_numpy()
    np.testing.assert_allclose(
        np.log(positive.posterior["mu_scale_x"][..., rows]).mean("region"), 0, atol=1e-9
    )
    np.testing.assert_allclose(
        loose.posterior["mu_scale_x"][..., rows].mean("region"), 1, atol=1e-9
    )


def test_a_flat_curve_leaves_its_factors_at_their_prior():
    priors = {"mu_ps_z_sd": sz.priors.Fixed(1e-6), "mu_scale_z_sd": sz.priors.HalfNormal(0.5)}
    priors["mu_scale_z_level_sd"] = sz.priors.HalfNormal(0.4)
    model = build(
        "scaling_factors",
        "y ~ scaled(ps(z, order=1))",
        simulate("NO"),
        region="region",
        priors=priors,
    )
    posterior = sz.sample(model, 1500, chains=1, random_seed=0).posterior
    assert_mean(posterior["mu_scale_z_sd"] ** 2, 0.25)
    assert_mean(posterior["mu_scale_z_level_sd"] ** 2, 0.16)
    # The pair without rows: its level, and half the difference between the two.
    assert_mean((posterior["mu_scale_z"].sel(region="r12") - 1) ** 2, 0.16 + 0.25 / 4)
    assert sz.estimate(model).converged


def test_effects_on_the_response_scale():
    table = simulate("GA")
    model = build(
        "scaling_factors",
        "y ~ scaled(ps(x, k=4)) + z + g + mrf(region)",
        table,
        region="region",
        family="GA",
    )
    fit, grid = sz.estimate(model), np.array([-0.5, 0.5])
    rows = pd.DataFrame(
        {"x": grid, "z": table["z"].mean(), "g": table["g"].mode()[0], "region": "r2"}
    )
    regional = sz.effect(model, fit, "x", at=grid, scale="response", regions=["r2"]).squeeze()
    field = fit.params["mu_mrf_region[r2]"]
    np.testing.assert_allclose(regional, sz.predict(model, fit, rows).squeeze())
    average, curve = (
        sz.effect(model, fit, "x", at=grid, scale=scale).squeeze() for scale in ("response", "link")
    )
    factor = fit.params["mu_scale_x[r2]"]
    np.testing.assert_allclose(average, regional * np.exp((1 - factor) * curve - field))
    np.testing.assert_allclose(sz.effect(model, fit, "x", at=rows).squeeze(), factor * curve)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ ps(x)", "No term is scaled"),
        ("y ~ scaled(re(g))", "can be scaled"),
        ("y ~ scaled(g)", "must be numeric"),
        ("y ~ x + scaled(x)", "collinear"),
        ("y ~ scaled(ps(x), anchor='median')", "anchor must be"),
    ],
)
def test_refusals(formula, message):
    with pytest.raises(ValueError, match=message):
        build("scaling_factors", formula, simulate("NO"), region="region")


@pytest.mark.long
def test_an_estimate_with_many_empty_regions_converges(houses_1995):
    sales = houses_1995.frame.query("x > x.quantile(0.2)")
    column, row = ((houses_1995.frame[a] - houses_1995.frame[a].min()) // 1500 for a in "xy")
    cells = {100 * i + j for i in range(int(column.max()) + 1) for j in range(int(row.max()) + 1)}
    grid = {c: [n for n in (c - 100, c - 1, c + 1, c + 100) if n in cells] for c in sorted(cells)}
    formula = (
        "log(price) ~ scaled(ps(age, k=8)) + log(lotsize) + log(TLA) + rooms + beds + mrf(cell)"
    )
    arguments = formula, sales.assign(cell=100 * column + row), grid
    assert sz.estimate(sz.models.scaling_factors(*arguments, region="cell")).converged


def corner(rng, side, rows):
    """Rows in the first third of a lattice's rows and columns."""
    across, down = rng.integers(0, side // 3, (2, rows))
    return pd.DataFrame({"r": across + side * down, "x": rng.normal(size=rows)})


def slopes_in_a_corner():
    rng = np.random.default_rng(3)
    table = corner(rng, 12, 400)
    table["slope"] = rng.normal(1, 0.7, 144)[table["r"]]
    return table.assign(y=table["slope"] * (table["x"] - table["x"].mean()) + rng.normal(size=400))


@pytest.mark.parametrize("correlated", [True, False])
def test_empty_regions_leave_the_curve_its_size(correlated):
    table = slopes_in_a_corner()
    model = sz.models.scaling_factors(
        "y ~ scaled(x)", table, lattice(12), region="r", correlated=correlated
    )
    fit = sz.estimate(model)
    assert fit.converged
    slope = np.diff(sz.effect(model, fit, "x", at=[0, 1]).squeeze()).item()
    assert slope == pytest.approx(table["slope"].mean(), abs=0.2)  # four standard errors


def test_factors_that_run_away_are_reported():
    table = slopes_in_a_corner()
    with replaying(Choices({"factors_centred_on_rows": False})):
        model = sz.models.scaling_factors("y ~ scaled(x)", table, lattice(12), region="r")
    with pytest.warns(UserWarning, match="mu_scale_x average.*positive=True"):
        assert not sz.estimate(model).converged


def test_without_empty_regions_the_factors_average_one_over_the_regions():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"r": np.repeat(np.arange(9), np.arange(3, 30, 3))})
    table["x"] = rng.normal(size=len(table))
    table["y"] = (1 + table["r"]) * table["x"] + rng.normal(size=len(table))
    model = sz.models.scaling_factors("y ~ scaled(x)", table, lattice(3), region="r")
    assert sz.effect(model, sz.estimate(model), "mu_scale_x").mean() == pytest.approx(1)


@pytest.mark.long
def test_calibration_with_many_empty_regions():
    graph, table = lattice(6), corner(np.random.default_rng(0), 6, 40)
    values, vectors = np.linalg.eigh(np.diag(graph.to_numpy().sum(axis=1)) - graph.to_numpy())
    priors = {"mu_ps_x_sd": sz.priors.HalfNormal(1.0), "mu_scale_x_sd": sz.priors.HalfNormal(0.8)}
    basis, ranks = bsplines(table["x"], 2), []
    for seed in range(80):
        rng = np.random.default_rng(seed)
        sd, walk = abs(rng.normal(0, 0.8)), np.cumsum(rng.normal(0, abs(rng.normal()), 5))
        alpha = sd * vectors[:, 1:] @ (rng.standard_normal(35) / np.sqrt(values[1:]))
        factors, curve = 1 + alpha - alpha[table["r"]].mean(), walk - np.mean(basis @ walk)
        y = factors[table["r"]] * (basis @ curve) + rng.normal(0, np.exp(-1), 40)
        model = sz.models.scaling_factors(
            "y ~ 0 + scaled(ps(x, k=2, order=1))",
            table.assign(y=y),
            graph,
            region="r",
            sigma="0 + offset(0 * x - 1)",
            priors=priors,
        )
        draws = sz.sample(model, 31, chains=1, tune=60, thin=3, random_seed=seed).posterior
        truth = {"mu_scale_x_sd": sd, "mu_scale_x": factors, "mu_ps_x": curve}
        below = [(draws[name].values[0] < value).sum(axis=0) for name, value in truth.items()]
        ranks.append(np.concatenate(below, axis=None))
    assert_uniform_ranks(ranks, 31)
