"""`re(group, by=None)`: a random intercept, or a random slope, for each level."""

import ast
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ...weights.field import Field
from ..factors import Factor
from ..fitted import Fitted
from ..grouped import Grouped, Noise
from ..term import Request


class GroupEffects(Grouped, word="re"):
    """Independent normal values with one sd. A level that is new gets a draw from that normal.

    Formulas spell `re(a:b)` as `re(a, crossed=[b])`, `(0 + x | g)` as `re(g, by=x, centre=False)`, and
    `(x | g)` as `re(g, by=x, correlated=True)`.
    """

    signature = ("group", "by", "centre", "correlated")
    crossable = True
    is_basic = True

    @classmethod
    def read(cls, word: str, text: str, call: ast.Call) -> Request:
        request = read_crossed(super().read, word, text, call)
        group, by = ":".join(factor.source for factor in request.arguments), request.by
        if by is not None and request.options.get("correlated"):
            options = {"centre": False}
            return replace(
                request, word="re_correlated", text=f"({by.source} | {group})", options=options
            )
        if by is not None and not request.options.get("centre", True):
            return replace(request, text=f"(0 + {by.source} | {group})")
        if len(request.arguments) > 1:
            return replace(
                request, text=f"re({group})" if by is None else f"re({group}):{by.source}"
            )
        return request

    @classmethod
    def checked_options(cls, text: str, given: dict[str, Any]) -> dict[str, Any]:
        if not all(isinstance(value, bool) for value in given.values()):
            raise ValueError(f"{text}: centre and correlated must be True or False.")
        return given

    @classmethod
    def learn(cls, request: Request, frame: pd.DataFrame, graph: Field | None) -> Self:
        refuse_measurements(request, frame)
        return super().learn(request, frame, graph)

    @property
    def is_independent(self) -> bool:
        return True

    def unseen(
        self, values: np.ndarray, new: np.ndarray, shapes: np.ndarray, noise: Noise
    ) -> np.ndarray:
        return np.stack([noise() for _ in new], axis=-1)

    def variances_at_new_rows(self, frame: pd.DataFrame, fitted: Fitted) -> np.ndarray:
        slopes = self.slopes(frame)
        squares = fitted.sds.item() ** 2 * (1 if slopes is None else slopes**2)
        return (self.reach(frame)[0] >= self.size) * squares


def read_crossed(
    read: Callable[[str, str, ast.Call], Request], word: str, text: str, call: ast.Call
) -> Request:
    """With the columns of `crossed=[...]` as further arguments."""
    lists = [each.value for each in call.keywords if each.arg == "crossed"]
    keywords = [each for each in call.keywords if each.arg != "crossed"]
    request = read(word, text, ast.Call(call.func, call.args, keywords))
    nodes = (node for each in lists for node in getattr(each, "elts", [each]))
    others = (Factor.parse(ast.unparse(node), node) for node in nodes)
    return replace(request, arguments=(*request.arguments, *others))


def refuse_measurements(request: Request, frame: pd.DataFrame) -> None:
    """In `re(g:x)` a slope was probably meant, and each row would get a group of its own."""
    for factor in request.arguments if len(request.arguments) > 1 else ():
        values = frame[factor.columns[0]]
        if values.dtype.kind == "f" and (values != np.rint(values)).any():
            group = next(each.text for each in request.arguments if each is not factor)
            raise ValueError(
                f"{request.text} crosses groups, but {factor.text!r} holds fractions. For a slope "
                f"in each group write re({group}):{factor.text}."
            )
