"""Sampling leaves the user's pools, threads and settings as it found them."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager, suppress

import joblib
import psutil
import pytest
import xarray as xr
import zoo
from threadpoolctl import threadpool_info, threadpool_limits

from spatialzoo.samplers import chains
from spatialzoo.samplers.conjugate import CollapsedSampler

PATIENCE = 300  # seconds; only a fault makes a test wait so long
posix_only = pytest.mark.skipif(os.name != "posix", reason="it needs fork or signals")


def long_run(method="paper", cores=2):
    """A run that `sample` takes for long enough to gain from processes."""
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        patch.setattr(chains, "_WORTH_PROCESSES", 0)
        options = {"nuts_sampler": "pymc", "progressbar": False} if method == "pymc" else {}
        fit = zoo.draw(zoo.build("sar"), 20, method=method, cores=cores, **options)
    return fit["posterior"].to_dataset()


def children():
    """But for the trackers of semaphores, which Python keeps for as long as a process lives."""
    found = set()
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            if "resource_tracker" not in " ".join(child.cmdline()):
                found.add(child.pid)
    return found


@pytest.mark.long
def test_joblib_works_around_a_long_run_which_leaves_nothing_behind(monkeypatch):
    def worker_ids():
        return set(joblib.Parallel(2)(joblib.delayed(os.getpid)() for _ in range(4)))

    def state():
        method = multiprocessing.get_start_method(allow_none=True)
        return children(), threading.active_count(), dict(os.environ), warnings.filters[:], method

    serial, seen = long_run(cores=1), set()
    monkeypatch.setattr(chains.Stage, "show", lambda *_: seen.update(children()))
    try:
        worker_ids()
        before = state()
        xr.testing.assert_equal(long_run(), serial)
        assert len(seen - before[0]) == 2
        assert state() == before
        assert worker_ids() <= before[0]
    finally:
        joblib.externals.loky.get_reusable_executor(reuse=True).shutdown()


@posix_only
@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("method", ["paper", pytest.param("pymc", marks=pytest.mark.long)])
def test_inside_a_pool_whose_workers_may_start_no_processes(method):
    serial = long_run(method, cores=1)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        xr.testing.assert_equal(pool.apply_async(long_run, [method]).get(PATIENCE), serial)


@pytest.mark.long
@pytest.mark.parametrize("method", ["paper", "pymc"])
def test_inside_pools_whose_workers_may(method):
    serial = long_run(method, cores=1)
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as standard,
        joblib.externals.loky.ProcessPoolExecutor(1) as of_joblib,
    ):
        for pool in (standard, of_joblib):
            # PyMC's compiled code may round differently in a new process.
            tolerance = 1e-3 if method == "pymc" else 0
            found = pool.submit(long_run, method).result(PATIENCE)
            xr.testing.assert_allclose(found, serial, rtol=0, atol=tolerance)


ENDLESS = """
import multiprocessing
import spatialzoo as sz
from spatialzoo._progress import Stage

def report(bar, done):
    if done and not hasattr(bar, "reported"):
        bar.reported = print("sampling", flush=True)

Stage.show = report
city = sz.data.columbus()
model = sz.models.sar("CRIME ~ INC", city.frame, city.graph)
fit = sz.sample(model, 10**7, chains=2, cores=2, method="paper")
multiprocessing.set_start_method("spawn")  # raises if sampling has fixed it
print(fit.posterior.sizes["draw"])
"""


@contextmanager
def endless_run(folder):
    """A script, without a guard for `__main__`, and its children once they are drawing."""
    (folder / "script.py").write_text(ENDLESS)
    (folder / "scratch").mkdir()
    environment = os.environ | {"TMPDIR": str(folder / "scratch")}
    options = {"stdout": subprocess.PIPE, "text": True, "start_new_session": True}
    with psutil.Popen([sys.executable, "script.py"], cwd=folder, env=environment, **options) as run:
        try:
            assert run.stdout.readline() == "sampling\n"
            yield run, run.children(recursive=True)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(run.pid, signal.SIGKILL)


def all_end(processes):
    def runs(process):
        with suppress(psutil.NoSuchProcess):
            return process.status() != psutil.STATUS_ZOMBIE

    deadline = time.monotonic() + PATIENCE
    while any(map(runs, processes)) and time.monotonic() < deadline:
        time.sleep(0.05)
    return not any(map(runs, processes))


@posix_only
@pytest.mark.parametrize("name", ["SIGTERM", pytest.param("SIGKILL", marks=pytest.mark.long)])
def test_workers_end_with_their_parent(name, tmp_path):
    with endless_run(tmp_path) as (run, workers):
        assert len(workers) >= 2
        run.send_signal(getattr(signal, name))
        assert all_end(workers)
    assert not any((tmp_path / "scratch").iterdir())


@posix_only
@pytest.mark.long
def test_ctrl_c_from_a_terminal_reaches_all_workers_and_gives_the_draws_so_far(tmp_path):
    with endless_run(tmp_path) as (run, workers):
        os.killpg(run.pid, signal.SIGINT)
        assert 250 <= int(run.communicate(timeout=PATIENCE)[0]) < 10**7
        assert all_end(workers)


def test_an_error_in_one_chain_stops_the_others(base, monkeypatch):
    chain, first = CollapsedSampler.chain, threading.Lock()

    def failing(*arguments):
        if not first.acquire(blocking=False):
            raise ArithmeticError("second chain")
        while True:
            yield from chain(*arguments)

    monkeypatch.setattr(CollapsedSampler, "chain", failing)
    threads = threading.active_count()
    with pytest.raises(ArithmeticError, match="second chain"):
        zoo.draw(base, cores=2)
    assert threading.active_count() == threads


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@contextmanager
def users_blas_threads(number):
    """Set in a thread that ends, as by the environment, so that no live thread owns the setting."""

    def set_to(limits):
        with ThreadPoolExecutor(1) as setter:
            setter.submit(threadpool_limits, limits, "blas").result()

    before = max(blas_threads())
    set_to(number)
    try:
        yield
    finally:
        set_to(before)


@contextmanager
def overlapping_calls(model, monkeypatch):
    """Two calls of `sample` that stand still in their chains, and a function to finish either."""
    chain, arrived = CollapsedSampler.chain, threading.Semaphore(0)
    gates = {draws: threading.Event() for draws in (300, 301)}

    def held(sampler, plan, rng):
        yield from chain(sampler, plan, rng)
        arrived.release()
        gates[plan.draws].wait(PATIENCE)

    def finish(call):
        gates[300 + call].set()
        calls[call].result()

    monkeypatch.setattr(CollapsedSampler, "chain", held)
    calls = []
    with ThreadPoolExecutor(2) as pool:
        try:
            for draws in gates:
                calls.append(pool.submit(zoo.draw, model, draws, chains=1))
                assert arrived.acquire(timeout=PATIENCE)
            yield finish
        finally:
            for gate in gates.values():
                gate.set()


@pytest.mark.parametrize("order", [(0, 1), (1, 0)], ids=["staggered", "nested"])
def test_calls_that_overlap_restore_the_blas_threads(base, order, monkeypatch):
    if not blas_threads():
        pytest.skip("threadpoolctl cannot steer this BLAS")
    with users_blas_threads(3), overlapping_calls(base, monkeypatch) as finish:
        during = blas_threads()  # a BLAS with a limit for each thread shows no change here
        finish(order[0])
        assert blas_threads() == during
        finish(order[1])
        assert blas_threads() == {3}
