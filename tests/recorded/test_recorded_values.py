"""Other tests show that the results are right. These show that they have not moved."""

import numpy as np
import pytest
from catalogue import MODELS, at_draws, estimated, recorded

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("name", MODELS)
def test_a_model_gives_its_recorded_values(name):
    model = MODELS[name]()
    found = at_draws(model, recorded(name, "draws"))
    for key, expected in recorded(name, "at_draws").items():
        np.testing.assert_allclose(found[key], expected, rtol=1e-5, atol=1e-7, err_msg=key)

    # A search stops within a small share of a standard error, wherever rounding takes it.
    found, expected = estimated(model), recorded(name, "estimated")
    errors = expected["std_errors"]
    has_error = np.isfinite(errors)
    gaps = np.abs(found["params"].to_numpy() - expected["params"])
    assert (gaps <= 0.02 * errors + 1e-3 * np.abs(expected["params"]) + 1e-6)[has_error].all()
    np.testing.assert_allclose(found["std_errors"], errors, rtol=0.02, atol=1e-3)
    np.testing.assert_allclose(found["edf"], expected["edf"], atol=0.02)
    np.testing.assert_allclose(found["loglik"], expected["loglik"], atol=0.02)
