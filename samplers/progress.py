"""A progress bar that appears only once the work has proved long."""

import time
from typing import Any

from rich.console import Console
from rich.progress import Progress

_SHOW_AFTER = 2.0  # seconds
_REDRAW_EVERY = 0.2


class LateProgress:
    def __init__(self, total: int, enabled: bool) -> None:
        self._total, self._done, self._enabled = total, 0, enabled
        self._due = time.monotonic() + _SHOW_AFTER
        self._bar: Progress | None = None
        self._cell: Any = None

    def advance(self, draws: int) -> None:
        self.show(self._done + draws)

    def show(self, done: int) -> None:
        self._done = done
        if not self._enabled or time.monotonic() < self._due or done >= self._total:
            return
        self._due = time.monotonic() + _REDRAW_EVERY
        bar = self._bar or self._start()
        bar.update(bar.task_ids[0], completed=done)
        if self._cell is not None:
            self._cell.update(bar.make_tasks_table(bar.tasks))

    def _start(self) -> Progress:
        # rich's shared console and its swap of sys.stdout break when bars overlap in threads.
        self._bar = bar = Progress(
            console=Console(), transient=True, redirect_stdout=False, redirect_stderr=False
        )
        bar.add_task("Sampling", total=self._total)
        if bar.console.is_jupyter:  # where rich's own live display would need ipywidgets
            from IPython.display import display

            self._cell = display(bar.make_tasks_table(bar.tasks), display_id=True)
        else:
            bar.start()
        return bar

    def __enter__(self) -> "LateProgress":
        return self

    def __exit__(self, *error: object) -> None:
        if self._cell is not None:
            self._cell.update({"text/plain": ""}, raw=True)
        elif self._bar is not None:
            self._bar.stop()
