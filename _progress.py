"""A progress bar that appears only once a call has proved long.

The outermost call owns the bar, and a thread draws it, so that it moves also while the call is deep
in a search or a factorisation. Loops of known length fill it. Nothing is written unless the output
is a terminal or a notebook.
"""

import multiprocessing
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar, copy_context
from functools import wraps
from threading import Event, Lock, Thread
from typing import Any, Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

_SHOW_AFTER = 2.0  # seconds
_REDRAW_EVERY = 0.2

_CURRENT: ContextVar["LateProgress | None"] = ContextVar("progress", default=None)
_SCREEN = Lock()  # the bars of calls in several threads would overwrite each other


class Stage:
    """Work of a known length. While it is open, the bar shows how much of it is done."""

    def __init__(self, total: int) -> None:
        self.total = total
        self.done = 0
        self.started = time.monotonic()
        owner = _CURRENT.get()
        self._open: list[Stage] = [] if owner is None else owner.stages

    def advance(self, steps: int) -> None:
        self.show(self.done + steps)

    def show(self, done: int) -> None:
        self.done = done

    def __enter__(self) -> Self:
        self._open.append(self)
        return self

    def __exit__(self, *error: object) -> None:
        self._open.remove(self)


def counted[T](items: Collection[T]) -> Iterator[T]:
    """The items, as the steps of a stage."""
    with Stage(len(items)) as stage:
        for item in items:
            yield item
            stage.done += 1


class LateProgress:
    """Inside another, in a worker process or if not `enabled`, it shows nothing."""

    def __init__(self, label: str, enabled: bool = True) -> None:
        self._label = label
        self._enabled = enabled
        self._exits = ExitStack()
        self._finished = Event()
        self._drawing = Lock()
        self._view: _View | None = None
        self.stages: list[Stage] = []
        """Those that are open, the outermost first."""

    def __enter__(self) -> Self:
        if _CURRENT.get() is not None:
            return self
        self._exits.callback(_CURRENT.reset, _CURRENT.set(self))
        if self._enabled and multiprocessing.parent_process() is None:
            console = Console()  # rich's shared one breaks when it is used from threads
            if console.is_jupyter or console.is_interactive:
                # A notebook's kernel finds the running cell through the context.
                thread = Thread(target=copy_context().run, args=(self._run, console), daemon=True)
                self._exits.callback(self._stop, thread)
                with suppress(RuntimeError):  # a process that may start no threads does without
                    thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._exits.close()

    def _stop(self, thread: Thread) -> None:
        self._finished.set()
        if thread.is_alive():
            thread.join()

    def _run(self, console: Console) -> None:
        started, pause = time.monotonic(), _SHOW_AFTER
        with suppress(OSError, ValueError):  # a closed stream must not disturb the work
            try:
                while not self._finished.wait(pause):
                    pause = _REDRAW_EVERY
                    with self._drawing:
                        self._draw(console, time.monotonic() - started)
            finally:
                with self._drawing:
                    self._clear()

    def _draw(self, console: Console, seconds: float) -> None:
        if self._view is None:
            if not _SCREEN.acquire(blocking=False):
                return
            self._view = _View(console)
        # The many short loops inside a search would make the bar flicker.
        lasting = (x for x in self.stages[:] if time.monotonic() - x.started >= _SHOW_AFTER / 2)
        self._view.draw(self._label, next(lasting, None), seconds)

    def _clear(self) -> None:
        view, self._view = self._view, None
        if view is not None:
            try:
                view.close()
            finally:
                _SCREEN.release()

    @contextmanager
    def aside(self) -> Iterator[None]:
        with self._drawing:
            if self._view is not None and not self._view.in_notebook:
                self._clear()
            yield


class _View:
    """The bar on a terminal's line or in a notebook's cell."""

    def __init__(self, console: Console) -> None:
        self.in_notebook = console.is_jupyter
        self._cell: Any = None
        self._bar = Progress(
            TextColumn("{task.description}"),
            BarColumn(),
            TaskProgressColumn(),
            TextColumn("{task.fields[elapsed]}"),
            console=console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._bar.add_task("", elapsed="")

    def draw(self, label: str, stage: Stage | None, seconds: float) -> None:
        bar, (task,) = self._bar, self._bar.tasks
        task.description = label
        task.total = stage.total if stage and stage.done else None  # without one it pulses
        task.completed = stage.done if stage else 0
        task.fields["elapsed"] = f"{int(seconds) // 60}:{int(seconds) % 60:02}"
        if not self.in_notebook:
            bar.start()
            bar.refresh()
        elif self._cell is None:  # rich's own live display would need ipywidgets
            from IPython.display import display

            self._cell = display(bar.make_tasks_table(bar.tasks), display_id=True)
        else:
            self._cell.update(bar.make_tasks_table(bar.tasks))

    def close(self) -> None:
        if not self.in_notebook:
            self._bar.stop()
        elif self._cell is not None:
            self._cell.update({"text/plain": ""}, raw=True)


def shows_progress[**P, T](label: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """For a public function that may take more than a few seconds."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        @wraps(function)
        def with_progress(*args: P.args, **kwargs: P.kwargs) -> T:
            with LateProgress(label):
                return function(*args, **kwargs)

        return with_progress

    return decorate


def without_progress() -> LateProgress:
    return LateProgress("", enabled=False)


@contextmanager
def bar_aside() -> Iterator[None]:
    """Frees the terminal's line for other output."""
    with (_CURRENT.get() or without_progress()).aside():
        yield
