"""Worker processes of our own, which end with the call that started them, or with its process."""

import multiprocessing
import os
import shutil
import signal
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from multiprocessing.connection import Connection, wait
from threading import Thread


def may_start_processes() -> bool:
    """The workers of `multiprocessing.Pool` and of Dask are daemons, which can have no children."""
    return not multiprocessing.current_process().daemon


def is_joblib_worker() -> bool:
    """Its way of starting processes cannot hand them the shared memory that PyMC's chains use."""
    return multiprocessing.get_start_method(allow_none=True) == "loky"


@contextmanager
def private_processes(workers: int, scratch: str) -> Iterator[Executor]:
    """If this process is killed, the workers remove the folder `scratch` and exit."""
    # loky's workers neither fork a process with threads nor import the user's script again.
    # Its reusable executor is joblib's, which breaks if anyone else has set it up.
    from joblib.externals.loky import ProcessPoolExecutor

    lifeline, held_end = multiprocessing.Pipe(duplex=False)
    with (
        lifeline,
        held_end,
        ProcessPoolExecutor(workers, initializer=_prepare, initargs=(lifeline, scratch)) as pool,
    ):
        yield pool


def _prepare(lifeline: Connection, scratch: str) -> None:
    # A terminal sends Ctrl-C to workers too. An idle one would die, and take the pool's results along.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    Thread(target=_exit_with_parent, args=(lifeline, scratch), daemon=True).start()


def _exit_with_parent(lifeline: Connection, scratch: str) -> None:
    wait([lifeline])  # nothing is ever sent, so this returns when the parent's end closes
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(1)
