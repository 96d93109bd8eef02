"""Predictions of y from a model of log(y)."""

from dataclasses import dataclass, replace

import numpy as np

from ..families.bounded import Censored, Law, Truncated
from ..families.catalogue import find_family
from ..specs.predictive import Predictive
from ..specs.spec import Spec
from .responses import log_base


def is_student(predictive: Predictive) -> bool:
    return bool(predictive.components) or predictive.family.name == "TF"


@dataclass(frozen=True)
class Unlogged:
    unit: float
    """The natural logarithm of the base."""

    @classmethod
    def of(cls, spec: Spec) -> "Unlogged":
        if (base := log_base(spec)) is None:
            raise ValueError(
                f"original_scale=True undoes log, log2 or log10, but the response is "
                f"{spec.response.text}. Leave it out, or take the logarithm in the formula."
            )
        return cls(float(np.log(base)))

    def values(self, logs: np.ndarray) -> np.ndarray:
        return np.exp(self.unit * logs)

    def log_slope(self, logs: np.ndarray) -> np.ndarray:
        """That of `values`: what a log density loses."""
        return self.unit * logs + np.log(self.unit)

    def predictive(self, of_logs: Predictive) -> Predictive:
        """Only a normal has a ready counterpart, with its mean and its scores."""
        if is_student(of_logs):
            raise ValueError(
                "With Student errors on a log scale the mean of the response does not exist. Use "
                "its median, from sz.quantiles(model, fit, 0.5, original_scale=True)."
            )
        if of_logs.family.name != "NO":
            raise ValueError(
                f"With the family {of_logs.family.name} on a log scale the mean of the response "
                "need not exist. Use its median, from sz.quantiles(..., original_scale=True)."
            )

        def parameters(rows: slice) -> dict[str, np.ndarray]:
            found = of_logs.parameters(rows)
            ends = {name: self.values(found[name]) for name in ("lower", "upper") if name in found}
            return {name: self.unit * values for name, values in found.items()} | ends

        law: Law = find_family("LOGNO")
        if isinstance(of_logs.family, Censored | Truncated):
            law = replace(of_logs.family, base=find_family("LOGNO"))
        return Predictive(of_logs.table, law, parameters, nodes=of_logs.nodes)
