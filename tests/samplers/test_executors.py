import multiprocessing
import os
import threading
import time
from concurrent.futures import ProcessPoolExecutor

import pandas as pd
import pytest
import xarray as xr
import zoo
from distributed import Client, LocalCluster

import spatialzoo as sz
from spatialzoo.samplers import chains
from spatialzoo.samplers.conjugate import CollapsedSampler

pytestmark = pytest.mark.filterwarnings("ignore:The chains mix poorly", "ignore:In fold")


def assert_same(first, second):
    xr.testing.assert_equal(first.posterior.to_dataset(), second.posterior.to_dataset())


@pytest.mark.long
def test_serial_process_pool_and_dask_agree_even_if_a_worker_dies():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    models = [zoo.build(name) for name in ("ps_sar", "scaling_factors")]
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        for model in models:
            serial = zoo.draw(model)
            folds = sz.cross_validate(model, folds=3, draws=20, random_seed=0)
            for executor in (pool, client):
                assert_same(serial, zoo.draw(model, executor=executor))
                found = sz.cross_validate(
                    model, folds=3, draws=20, random_seed=0, executor=executor
                )
                pd.testing.assert_frame_equal(found, folds)

        pids, killed = client.run(os.getpid), []

        def kill_a_busy_worker():
            for _ in range(3000):
                busy = [
                    w
                    for w, tasks in client.processing().items()
                    if any("_run" in str(t) for t in tasks)
                ]
                if busy:
                    time.sleep(0.2)
                    os.kill(pids[busy[0]], 9)
                    killed.append(busy[0])
                    return
                time.sleep(0.01)

        killer = threading.Thread(target=kill_a_busy_worker)
        killer.start()
        survived = zoo.draw(models[1], 800, executor=client)
        killer.join()
        assert killed
        assert_same(survived, zoo.draw(models[1], 800))


def test_ctrl_c_in_one_chain_gives_the_draws_so_far(base, monkeypatch):
    whole, chain, started = zoo.draw(base, 3000, chains=3), CollapsedSampler.chain, []

    def interrupted(*arguments):
        started.append(True)
        for number, batch in enumerate(chain(*arguments)):
            if len(started) == 2 and number == 2:
                raise KeyboardInterrupt
            yield batch

    monkeypatch.setattr(CollapsedSampler, "chain", interrupted)
    with pytest.warns(UserWarning, match="interrupted.*2 chains of 2,000 draws"):
        partial = zoo.draw(base, 3000, chains=3)
    assert_same(partial, whole.isel(chain=slice(2), draw=slice(2000)))


def test_ctrl_c_stops_parallel_chains(monkeypatch):
    def interrupt(progress, done):
        if done >= 1000:
            raise KeyboardInterrupt

    monkeypatch.setattr(chains.Stage, "show", interrupt)
    with pytest.warns(UserWarning, match="interrupted"):
        partial = zoo.draw(zoo.build("sac"), 10**7, cores=2)
    assert 250 <= partial.posterior.sizes["draw"] < 10**6


def test_a_result_too_large_is_refused_before_it_is_allocated(houses):
    model = sz.models.sar("log(price) ~ age", houses.frame, houses.graph)
    fit = sz.sample(model, 25_000, random_seed=0)
    for function in (sz.predict, sz.compute_log_likelihood):
        with pytest.raises(ValueError, match=r"would take 18\.9 GiB.*fewer draws"):
            function(model, fit)
