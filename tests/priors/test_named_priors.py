"""`Normal.to_pymc` matches means and standard deviations by name."""

import pandas as pd
import pymc as pm
import pytest

import spatialzoo as sz

MU = {"b": 2, "c": 3, "a": 1}
SIGMA = {"c": 30, "a": 10, "b": 20}


def parameters(mu, sigma, **kwargs):
    with pm.Model(coords={"coef": ["a", "b", "c"], "group": ["x", "y"]}) as model:
        model.add_coord("unlabelled", length=3)
        node = sz.priors.Normal(mu, sigma).to_pymc("beta", **kwargs).owner
    return [each.eval(mode="FAST_COMPILE").ravel().tolist() for each in node.op.dist_params(node)]


@pytest.mark.parametrize("kind", [dict, pd.Series])
@pytest.mark.parametrize("dims", ["coef", ("coef",), ["coef"]])
def test_names_follow_the_labels_of_the_dim(kind, dims):
    assert parameters(kind(MU), kind(SIGMA), dims=dims) == [[1, 2, 3], [10, 20, 30]]


@pytest.mark.parametrize("kind", [dict, pd.Series])
@pytest.mark.parametrize("dims", [None, "unlabelled", ("group", "coef")])
def test_without_one_labelled_dim_names_follow_the_first_mapping(kind, dims):
    assert parameters(kind(MU), kind(SIGMA), dims=dims) == [[2, 3, 1], [20, 30, 10]]


def test_numbers_and_sequences_are_left_as_they_are():
    assert parameters([3, 2, 1], SIGMA, dims="coef") == [[3, 2, 1], [10, 20, 30]]
    assert parameters(0, SIGMA) == [[0], [30, 10, 20]]


@pytest.mark.parametrize(("mu", "dims"), [(0, "coef"), (MU, None)])
def test_other_names_are_refused(mu, dims):
    with pytest.raises(ValueError, match="must name exactly the coefficients"):
        parameters(mu, {"a": 10, "b": 20, "d": 40}, dims=dims)
