# lazy-loader reads these imports at run time, so this is the one list of the public names.
from . import data, families, models, ops, plot, priors, weights
from .estimators.estimate import Estimate
from .estimators.fitting import estimate
from .estimators.hausman import hausman
from .estimators.hypotheses import lr_test, wald_test
from .estimators.stepwise import stepwise
from .models.rebuilding import update
from .results.arviz_groups import compute_log_likelihood, compute_predictive
from .results.comparison import compare
from .results.criteria import dic, loo, waic
from .results.cross_validation import cross_validate
from .results.diagnostics import lm_tests, moran, residuals
from .results.effects import effect
from .results.evidence import log_marginal_likelihood, model_probabilities
from .results.impacts import impacts
from .results.local import local_coefficients
from .results.prediction import predict, quantiles
from .results.prior_summary import prior_summary
from .results.ratios import ratio_study
from .results.residual_groups import q_statistics
from .results.saving.storage import load, save
from .results.scoring import scores
from .results.selected import select, top_models
from .results.summaries import summary
from .results.tables import table
from .samplers.sampling import sample

__version__: str

__all__ = [
    "Estimate",
    "compare",
    "compute_log_likelihood",
    "compute_predictive",
    "cross_validate",
    "data",
    "dic",
    "effect",
    "estimate",
    "families",
    "hausman",
    "impacts",
    "lm_tests",
    "load",
    "local_coefficients",
    "log_marginal_likelihood",
    "loo",
    "lr_test",
    "model_probabilities",
    "models",
    "moran",
    "ops",
    "plot",
    "predict",
    "prior_summary",
    "priors",
    "q_statistics",
    "quantiles",
    "ratio_study",
    "residuals",
    "sample",
    "save",
    "scores",
    "select",
    "stepwise",
    "summary",
    "table",
    "top_models",
    "update",
    "waic",
    "wald_test",
    "weights",
]
