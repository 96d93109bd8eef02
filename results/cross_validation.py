"""`sz.cross_validate`: each fold's model is built afresh from its training rows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy import sparse

from .._choices import Choices
from .._messages import collected_warnings, count, listing, require_choice, require_count, warn
from .._progress import counted, shows_progress
from ..dependence.lag import MEAN_LAG
from ..estimators.fitting import estimate
from ..models.attachment import require_spec, require_unchanged
from ..models.rebuilding import build, factory_arguments
from ..numerics.tasks import submitted
from ..samplers.sampling import sample_briefly, seed_sequence
from ..specs.arguments.panel import ONLY_LAGS, UNITS_LEFT_OUT
from ..specs.panel import CHANGED_GRAPH, PERIOD_LAG
from ..specs.responses.regression import Regression
from ..specs.spec import Spec
from ..weights.adjacency import Adjacency
from ..weights.graphs import as_adjacency
from ..weights.ids import as_index, locate
from .fits import Fit
from .folds import make_splits
from .rare_levels import Fold, as_folds
from .scoring import scores_by_row

_STAND_INS = 30
_NO_LAG = "the unit's row in the period before is neither fitted nor predicted in its fold."


@shows_progress("Cross-validating")
def cross_validate(
    model: pm.Model,
    *,
    folds: int | Iterable[tuple[Any, Any]] = 10,
    groups: Any = None,
    blocks: Sequence[str] | None = None,
    time: str | None = None,
    method: str = "sample",
    draws: int = 400,
    random_seed: Any = None,
    executor: Any = None,
) -> pd.DataFrame:
    """Refit without each fold, and score its rows.

    Knots, scalings, eigenvectors and default priors are learnt from the training rows alone. Under
    autoregression the held-out rows leave the graph for the fit, and are then predicted from the
    training responses only. For that fit, a row whose neighbours are all held out gets the mean
    as its lag. A row with a level that its fold's training rows lack is left out, with a warning.
    So is, in a dynamic panel, one whose row in the period before is neither fitted nor predicted.

    Parameters
    ----------
    model
        From `sz.models`, with nothing added to it.
    folds
        Their number, or (train, test) pairs. A side is an array of positions among the model's rows,
        a boolean mask, or a pandas Index of ids.
    groups
        A column, or a label for each row, whose groups stay together.
    blocks
        Two coordinate columns, for folds that are compact blocks of the map.
    time
        A column of numbers or dates, for folds that look forward. The rows are cut into `folds` + 1
        periods, and each but the first is predicted from those before it.
    method, draws
        "sample" fits a fold by one chain of `draws` draws; "estimate" by `sz.estimate`.
    executor
        A `concurrent.futures.Executor` or a Dask client, which changes no result.
    random_seed
        The same seed gives the same folds and the same draws.

    Returns
    -------
    pandas.DataFrame
        For each held-out row its `fold`, the `observed` response, the mean `prediction`, and its
        share of `sz.scores`. All are on the scale of the formula's response.

    Examples
    --------
    >>> import spatialzoo as sz
    >>> city = sz.data.columbus()
    >>> model = sz.models.sar("CRIME ~ INC", city.frame, city.graph)
    >>> rows = sz.cross_validate(model, folds=3, method="estimate", random_seed=1)
    >>> round((rows["observed"] - rows["prediction"]).abs().mean())
    8
    """
    spec = require_unchanged(model, "cross_validate")
    require_choice("method", method, ("sample", "estimate"))
    job = _Job.of(spec, method, require_count("draws", draws))
    seed = seed_sequence(random_seed)
    rows = spec.arguments["data"][spec.table.kept]
    splits = make_splits(rows, folds, groups, blocks, time, np.random.default_rng(seed.spawn(1)[0]))
    splits = [(train, test[~spec.response.unscored[test]]) for train, test in splits]
    parts = as_folds(spec, splits)
    _report_unscored(spec, parts)
    tasks = {
        number: partial(_run_fold, number, fold, fold_seed)
        for number, (fold, fold_seed) in enumerate(zip(parts, seed.spawn(len(parts)), strict=True))
        if len(fold.test)
    }
    if executor is None:
        results = [task(job) for task in counted(tasks.values())]
    else:
        with submitted(executor, job, list(tasks.values())) as futures:
            results = [future.result() for future in counted(futures)]
    notes: dict[str, list[str]] = {}
    for number, (_, messages) in zip(tasks, results, strict=True):
        for message in messages:
            notes.setdefault(message[:12], []).append(f"fold {number}: {message}")
    for first, *others in notes.values():
        more = f" ({count(len(others), 'more warning')} of this kind.)" if others else ""
        warn(f"In {first}{more}")
    positions = np.concatenate([fold.test for fold in parts])
    table = pd.concat([scores for scores, _ in results]).set_axis(spec.table.frame.index[positions])
    return table.iloc[np.argsort(positions, kind="stable")]


def _report_unscored(spec: Spec, folds: list[Fold]) -> None:
    rows = np.unique(np.concatenate([fold.unscored for fold in folds]))
    remedy = "Merge rare levels, or write the factor as re(group), which can predict a new level."
    if spec.predictors["mu"].absorbed:
        remedy = (
            "fe() has no effect for a level that is held out: write re(unit) for folds by unit, and "
            "rw(time) for folds in time."
        )
    without_lag = np.unique(np.concatenate([fold.without_lag for fold in folds]))
    if not any(len(fold.test) for fold in folds):
        if len(without_lag) and not len(rows):
            raise ValueError(
                f"No held-out row can be predicted: for each, {_NO_LAG} Choose folds whose test "
                "periods follow their training periods without a gap, as time= does."
            )
        raise ValueError(
            "No held-out row can be predicted: in every fold, the training rows are too few or "
            f"lack the levels of the others. Choose other folds. {remedy}"
        )
    if len(rows):
        warn(
            f"The scores leave out {count(len(rows), 'row')}, with id "
            f"{listing(spec.table.frame.index[rows])}, whose level of a factor is missing or too "
            f"rare among their fold's training rows. Compare models on the same rows. {remedy}"
        )
    if len(without_lag):
        warn(
            f"The scores leave out {count(len(without_lag), 'row')} without a lag in time, with id "
            f"{listing(spec.table.frame.index[without_lag])}: for each, {_NO_LAG} Compare models "
            "on the same rows."
        )


@dataclass(frozen=True, eq=False)
class _Job:
    factory: str
    arguments: dict[str, Any]
    """With the model's rows alone, indexed by unique ids, and any graph of rows on those ids."""
    row_graphs: dict[str, tuple[Adjacency, ...]]
    choices: Choices
    """The model's options, without what it learnt from all the rows."""
    method: str
    draws: int
    zero_lags: bool
    """Whether an island would have zero in place of its neighbours' mean of y or a covariate."""
    starts: pd.DataFrame | None = None
    """The rows that give a dynamic panel its first lags, which every fold has."""

    @classmethod
    def of(cls, spec: Spec, method: str, draws: int) -> "_Job":
        factory = spec.factory
        table = spec.table
        arguments = factory_arguments(spec, with_shapes=False)
        ids, is_panel = table.ids[table.kept], arguments.get("time") is not None
        ids = as_index(ids if ids.is_unique and not ids.hasnans else range(len(ids)))
        starts = _starts(spec)
        arguments["data"] = arguments["data"][table.kept].set_axis(ids)
        graphs = {}
        if "ids" in arguments and not is_panel:  # a panel's graphs link units, whatever the rows
            arguments["ids"] = None
            for key in ("graph", "error_graph"):
                if (given := arguments.get(key)) is not None:
                    matrices = (
                        as_adjacency(g).aligned(table.ids)
                        for g in (given if isinstance(given, tuple) else [given])
                    )
                    graphs[key] = tuple(
                        Adjacency(m[table.kept][:, table.kept], ids) for m in matrices
                    )
        lagged = factory.endswith(("sar", "sac")) or bool(arguments.get("durbin"))
        zero_lags = lagged and arguments["row_standardize"] and arguments["islands"] == "zero"
        others = {key: value for key, value in arguments.items() if key not in graphs}
        return cls(
            factory=factory,
            arguments=others,
            row_graphs=graphs,
            choices=Choices(spec.choices.options),
            method=method,
            draws=draws,
            zero_lags=zero_lags and not is_panel,
            starts=starts,
        )


def _starts(spec: Spec) -> pd.DataFrame | None:
    panel = spec.response.links.panel if isinstance(spec.response, Regression) else None
    if panel is None or panel.starts is None:
        return None
    left_out = spec.arguments["data"][~spec.table.kept]
    starts = left_out.dropna(subset=[name for name in panel.starts if name in left_out])
    return starts.set_axis(range(-len(starts), 0))


def _run_fold(
    number: int, fold: Fold, seed: np.random.SeedSequence, job: _Job
) -> tuple[pd.DataFrame, list[str]]:
    test = job.arguments["data"].iloc[fold.test]
    whole = _one_or_all([graph for each in job.row_graphs.values() for graph in each])
    try:
        with collected_warnings() as messages:
            model = _model_of(fold, job)
            if job.method == "estimate":
                fit: Fit = estimate(model)
            else:
                fit = sample_briefly(model, job.draws, seed)
            scores = scores_by_row(require_spec(model, "cross_validate"), fit, test, whole)
    except ValueError as error:
        raise ValueError(f"In fold {number}: {error}") from error
    scores.insert(0, "fold", number)
    # Holding rows out is bound to leave some islands, and a lag at the mean makes them harmless.
    harmless = (MEAN_LAG, PERIOD_LAG, CHANGED_GRAPH, UNITS_LEFT_OUT, ONLY_LAGS)
    return scores, [message for message in messages if not message.endswith(harmless)]


def _model_of(fold: Fold, job: _Job) -> pm.Model:
    """A factor may be left with one level, or a column with only zeros. Each spare row is then
    fitted by a coefficient of its own, and is not scored."""
    try:
        return _build_on(fold.train, job)
    except ValueError:
        if not len(fold.spare):
            raise
    return _build_on(np.union1d(fold.train, fold.spare), job)


def _build_on(rows: np.ndarray, job: _Job) -> pm.Model:
    train = job.arguments["data"].iloc[rows]
    if job.starts is not None:
        train = pd.concat([job.starts, train])
    graphs = {
        key: _one_or_all([g.restricted(train.index) for g in each])
        for key, each in job.row_graphs.items()
    }
    if job.zero_lags:
        graphs["graph"] = _one_or_all(
            [_without_new_islands(g, train.index) for g in job.row_graphs["graph"]]
        )
    return build(job.factory, job.arguments | graphs | {"data": train}, job.choices)


def _without_new_islands(graph: Adjacency, ids: pd.Index) -> Adjacency:
    """The graph among `ids`. A row that loses all its neighbours gets a spread of others instead.

    Its lag is then near the mean. A lag of zero would be a gross outlier, and pull rho to zero.
    """
    assert graph.ids is not None
    part = graph.restricted(ids)
    linked = part.matrix.sum(axis=1) > 0
    stranded = ~linked & (graph.matrix.sum(axis=1) > 0)[locate(ids, graph.ids)]
    if not stranded.any() or not linked.any():
        return part
    others = np.flatnonzero(linked)
    spread = np.zeros((1, len(ids)))
    spread[0, others[np.linspace(0, len(others) - 1, _STAND_INS).astype(int)]] = 1
    links = sparse.csr_array(stranded[:, None].astype(float)) @ sparse.csr_array(spread)
    return Adjacency((part.matrix + links).tocsr().sorted_indices(), part.ids)


def _one_or_all(graphs: list[Adjacency]) -> Any:
    if not graphs:
        return None
    return tuple(graphs) if len(graphs) > 1 else graphs[0]
