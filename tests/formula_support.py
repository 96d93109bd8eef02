"""A table with every kind of column, and a reader who does what an error says."""

import ast
import re

import numpy as np
import pandas as pd

import spatialzoo as sz

ROWS = 240
RING = {region: [(region - 1) % 6, (region + 1) % 6] for region in range(6)}


def _table():
    rng = np.random.default_rng(0)
    numbers = {name: rng.uniform(1, 3, ROWS) for name in ("y", "x", "z", "class", "floor area")}
    trials = rng.integers(5, 20, ROWS)
    return pd.DataFrame(numbers).assign(
        g=rng.choice(["a", "b", "c"], ROWS),
        h=rng.choice(["u", "v"], ROWS),
        town=rng.choice([10, 20, 40], ROWS),
        street=rng.choice([1, 2, 4], ROWS),
        region=rng.integers(6, size=ROWS),
        flag=rng.integers(2, size=ROWS),
        n=trials,
        cases=rng.binomial(trials, 0.4),
    )


TABLE = _table()


def advised(message, data):
    """The formula, table and further arguments that a message asks for, or None."""
    advice = re.search(
        r"""(?:First run: (.*)\. )?The formula is then ('.*?'|".*?")(?:, in \S+ with (.*))?\.$""",
        message,
    )
    if advice is None:
        return None
    lines, formula, arguments = advice.groups("")
    scope = {"data": data.copy(), "np": np, "pd": pd, "graph": RING}
    exec(lines, scope)
    return ast.literal_eval(formula), scope["data"], eval(f"dict({arguments})", scope)


def follow(message, data=TABLE, factory=sz.models.linear):
    formula, data, arguments = advised(message, data)
    return (sz.models.gamlss if arguments else factory)(formula, data, **arguments)
