"""The compiled moves take the same path as those in NumPy, and lookups equal dense designs."""

import gc
import tracemalloc
from typing import ClassVar

import numpy as np
import pytensor.tensor as pt
import pytest
from regional import build, simulate
from support import long_but, solver_of

import spatialzoo as sz
from spatialzoo.samplers import block_moves
from spatialzoo.samplers.compiled_block import compile_block
from spatialzoo.solvers.blocks.block import Block, parameter_blocks
from spatialzoo.solvers.blocks.conditional import Conditional

pytestmark = pytest.mark.filterwarnings("ignore:The chains mix poorly")


class Geometric(sz.families.Family):
    links: ClassVar = {"mu": "log"}
    support = sz.families.COUNTS

    def log_density(self, y, mu):
        return y * pt.log(mu) - (y + 1) * pt.log1p(mu)

    def cdf(self, y, mu):
        return 1 - (mu / (1 + mu)) ** np.maximum(np.floor(y) + 1, 0)


def gamlss(formula, family="GA", **options):
    table = simulate("PO" if family == "PO" else "GA", 200)
    return build("gamlss", formula, table, family=family, **options)


def scaled(formula, family, **options):
    table = simulate(family, 200)
    return build("scaling_factors", formula, table, region="region", family=family, **options)


MODELS = {
    "terms": lambda: gamlss(
        "y ~ te(x, z, k=2) + re(g) + mrf(region)", sigma="ps(x, k=3, by=g)", case_weights="w"
    ),
    "own family": lambda: build(
        "gamlss", "y ~ ps(x, k=5) + bym2(region)", simulate("PO"), family=Geometric()
    ),
    "shapes": lambda: gamlss("y ~ leroux(region) + (x | g)", "PO"),
    "monotone": lambda: gamlss("y ~ ps(x, k=5, shape='increasing') + z"),
    "gibbs": lambda: gamlss("y ~ ps(x, k=4) + mrf(region)", "NO", sigma="z"),
    "across parameters": lambda: gamlss("y ~ x", "JSU", sigma="x"),
    "scaled": lambda: scaled("y ~ scaled(ps(x, k=3)) + mrf(region)", "GA", sigma="scaled(x)"),
    "positive": lambda: scaled("y ~ scaled(ps(x, k=3)) + z", "NO", positive=True),
}


@pytest.mark.parametrize("name", long_but(["terms", "own family", "positive"], MODELS))
def test_the_chain_is_that_of_the_moves_in_numpy(name, monkeypatch):
    model, made = MODELS[name](), []

    def draws():
        return sz.sample(model, 6, tune=4, chains=1, random_seed=0).posterior

    def recording(*arguments):
        made.append(compile_block(*arguments))
        return made[-1]

    monkeypatch.setattr(block_moves, "compile_block", recording)
    compiled = draws()
    assert made and None not in made
    monkeypatch.setattr(block_moves, "compile_block", lambda *arguments: None)
    for key, values in draws().items():
        np.testing.assert_allclose(compiled[key], values, rtol=1e-5, atol=1e-7, err_msg=key)


@pytest.mark.parametrize("name", MODELS)
def test_lookups_give_the_predictors_and_their_gradient(name):
    model, rng = solver_of(MODELS[name]()).model, np.random.default_rng(0)
    state = model.start()
    state.free = {key: rng.normal(0, 0.2, len(values)) for key, values in state.free.items()}
    state.eta = {key: model.eta(key, state.free) for key in state.eta}
    blocks = parameter_blocks(model)
    if not any(block.partners for block in blocks):
        blocks.append(Block(model, model.parts.values()))
    for block in blocks:
        conditional, x = Conditional(block, state), rng.normal(0, 0.2, block.size)
        vectors = {key: rng.normal(size=len(state.eta[key])) for key in block.parameters}

        def etas(x, block=block):
            return {key: model.eta(key, state.free | block.split(x)) for key in block.parameters}

        for key, eta in etas(x).items():
            np.testing.assert_allclose(conditional.etas(x)[key], eta, atol=1e-11)
        step = 1e-6 * rng.normal(size=block.size)
        above, below = etas(x + step), etas(x - step)
        rise = sum(vectors[key] @ (above[key] - below[key]) for key in vectors) / 2
        np.testing.assert_allclose(conditional.pull(vectors, x) @ step, rise, rtol=1e-6)


def test_a_longer_chain_leaves_no_more_memory_behind():
    model = MODELS["own family"]()

    def left_after(sweeps):
        before = tracemalloc.get_traced_memory()[0]
        sz.sample(model, 1, tune=0, thin=sweeps, chains=1, random_seed=0)
        gc.collect()
        return tracemalloc.get_traced_memory()[0] - before

    sz.sample(model, 1, tune=0, chains=1)
    tracemalloc.start()
    try:
        short, long = left_after(1), left_after(400)
    finally:
        tracemalloc.stop()
    assert long - short < 400 * 100  # a leaked vector would take several hundred bytes
