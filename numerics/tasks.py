"""Tasks that share one large object, on any executor or on a Dask client."""

import pickle
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from threading import Lock
from typing import Any

import cloudpickle

from .._progress import without_progress
from .threads import one_blas_thread

# Two `catch_warnings` that overlap in threads would leave the filter of the first in place.
_FILTERS = Lock()


@contextmanager
def submitted[T](
    executor: Any, shared: Any, tasks: Iterable[Callable[[Any], T]]
) -> Iterator[list[Future[T]]]:
    """Futures of each `task(shared)`, which are cancelled on leaving.

    On Dask the shared object is sent once, as a task and not as scattered data, so that the
    scheduler can make it again if a worker dies.
    """
    if not hasattr(executor, "submit"):
        raise TypeError(
            "executor must be a concurrent.futures.Executor or a Dask client, "
            f"not {type(executor).__name__}."
        )
    if hasattr(executor, "get_executor"):
        with _FILTERS, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            shared = executor.submit(pickle.loads, cloudpickle.dumps(shared), pure=False)
        executor = executor.get_executor(pure=False)
    elif not isinstance(executor, ThreadPoolExecutor):
        shared = _Pickled(cloudpickle.dumps(shared))
    futures = [executor.submit(partial(_run, task), shared) for task in tasks]
    try:
        yield futures
    finally:
        for future in futures:
            future.cancel()


class _Pickled:
    """Pickled once for all tasks, and by value if it holds a class from the user's script."""

    def __init__(self, payload: bytes) -> None:
        self.payload = payload


def _run[T](task: Callable[[Any], T], shared: Any) -> T:
    with one_blas_thread(), without_progress():
        return task(pickle.loads(shared.payload) if isinstance(shared, _Pickled) else shared)
