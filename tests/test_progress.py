import io
import multiprocessing
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import Mock

import pytest
from rich.console import Console

import spatialzoo as sz
from spatialzoo import _progress
from spatialzoo._messages import warn
from spatialzoo._progress import LateProgress, shows_progress
from spatialzoo.numerics.chunks import row_blocks
from spatialzoo.numerics.tasks import submitted

ERASED, CURSOR_SHOWN = "\x1b[2K", "\x1b[?25h"


@pytest.fixture
def screen(monkeypatch):
    """A terminal on which every call counts as long."""
    text = io.StringIO()
    options = {"file": text, "force_terminal": True, "force_interactive": True, "width": 80}
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(_progress, "Console", lambda: Console(**options))
    monkeypatch.setattr(_progress, "_SHOW_AFTER", 0)
    monkeypatch.setattr(_progress, "_REDRAW_EVERY", 0.002)
    return text


@pytest.fixture(scope="module")
def model():
    city = sz.data.columbus()
    return sz.models.sar("CRIME ~ INC", city.frame, city.graph)


def until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


def test_the_outermost_call_and_loop_have_the_bar(screen):
    @shows_progress("Inner")
    def inner():
        for rows in row_blocks(4, 1):
            for _ in row_blocks(10, 1):
                if rows.start == 3:
                    until(lambda: "75%" in screen.getvalue())

    shows_progress("Outer")(inner)()
    assert "Outer" in screen.getvalue() and "Inner" not in screen.getvalue()
    assert screen.getvalue().endswith(ERASED)


def test_a_quick_call_writes_nothing(screen, monkeypatch, model):
    monkeypatch.setattr(_progress, "_SHOW_AFTER", 1e6)
    threads = threading.active_count()
    sz.estimate(model)
    assert screen.getvalue() == "" and threading.active_count() == threads


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
def test_an_error_clears_the_bar(screen, error):
    threads, streams = threading.active_count(), (sys.stdout, sys.stderr)
    for label in ("First", "Second"):
        with pytest.raises(error), LateProgress(label):
            until(lambda label=label: label in screen.getvalue())
            raise error
        assert screen.getvalue().endswith(ERASED) and CURSOR_SHOWN in screen.getvalue()
    assert threading.active_count() == threads and (sys.stdout, sys.stderr) == streams


def test_a_warning_gets_a_clean_line(screen, monkeypatch):
    seen = []
    monkeypatch.setattr("warnings.warn", lambda *_, **__: seen.append(screen.getvalue()))
    with LateProgress("Working"):
        until(lambda: "Working" in screen.getvalue())
        warn("Look.")
    assert seen[0].endswith(ERASED)


def test_calls_in_two_threads_take_turns(screen):
    def second():
        with LateProgress("Second"):
            until(lambda: "Second" in screen.getvalue())

    with ThreadPoolExecutor(1) as pool:
        with LateProgress("First"):
            until(lambda: "First" in screen.getvalue())
            future = pool.submit(second)
            until(lambda: screen.getvalue().count("First") > 10)
        future.result()
    assert screen.getvalue().rindex("First") < screen.getvalue().index("Second")


@shows_progress("Counting")
def count_threads(_=None):
    return threading.active_count()


def test_logs_workers_and_tasks_get_no_bar(screen, monkeypatch):
    threads = threading.active_count()
    with ThreadPoolExecutor(1) as pool, submitted(pool, None, [count_threads]) as (future,):
        assert future.result() == threads + 1
    with monkeypatch.context() as worker:
        worker.setattr(multiprocessing, "parent_process", Mock())
        assert count_threads() == threads
    monkeypatch.setattr(_progress, "Console", lambda: Console(file=screen, force_terminal=False))
    assert count_threads() == threads and screen.getvalue() == ""


def test_the_set_up_of_a_sampler_has_the_bar_unless_it_is_turned_off(screen, monkeypatch, model):
    options = {"chains": 1, "cores": 1, "random_seed": 0}
    sz.sample(model, progressbar=False, **options)
    assert screen.getvalue() == ""
    monkeypatch.setattr(
        "spatialzoo.samplers.conjugate.InverseCdf",
        lambda _: until(lambda: "Sampling" in screen.getvalue()) or 1 / 0,
    )
    with pytest.raises(ZeroDivisionError):
        sz.sample(model, **options)


def test_a_notebook_needs_no_widgets(screen, monkeypatch):
    display = Mock()
    monkeypatch.setattr(_progress, "Console", lambda: Console(force_jupyter=True))
    monkeypatch.setattr("IPython.display.display", display)
    with LateProgress("Sampling"):
        until(lambda: display.called)
    assert "Sampling" in display.call_args.args[0]._repr_mimebundle_([], [])["text/html"]
    display.return_value.update.assert_called_with({"text/plain": ""}, raw=True)
