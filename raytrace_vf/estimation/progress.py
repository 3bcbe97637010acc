"""What a run tells the user on standard error while it works."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from raytrace_vf.compiling.jit import on_compiling

_LOG_EVERY_SECONDS = 30


class Reporter:
    """Notes and a progress bar; a plain line now and then where there is no terminal."""

    def __init__(self, enabled: bool) -> None:
        self._console = Console(
            stderr=True, quiet=not enabled, markup=False, emoji=False, highlight=False
        )
        columns = (
            TextColumn("Tracing"),
            BarColumn(),
            TaskProgressColumn(),
            TextColumn("{task.description}"),
        )
        hidden = not (enabled and self._console.is_terminal)
        self._bar = Progress(*columns, console=self._console, transient=True, disable=hidden)
        self._task = self._bar.add_task("", visible=False)
        self._announced_compiling = False
        self._start: tuple[float, int] | None = None
        self._last_logged = time.monotonic()

    @contextmanager
    def showing(self) -> Iterator[None]:
        with on_compiling(self._announce_compiling):
            if self._bar.disable:
                yield
            else:
                with self._bar:
                    yield

    def note(self, text: str) -> None:
        self._console.print(text, soft_wrap=True)

    def advance(self, done: int, expected: int) -> None:
        now = time.monotonic()
        self._start = self._start or (now, done)
        text = f"{done / 1e6:,.1f} million rays"
        if done > self._start[1]:
            left = (expected - done) * (now - self._start[0]) / (done - self._start[1])
            text += f", about {timedelta(seconds=round(max(left, 0)))} left"
        self._bar.update(
            self._task, completed=done, total=max(expected, 1), description=text, visible=True
        )
        if self._bar.disable and now - self._last_logged > _LOG_EVERY_SECONDS:
            self._last_logged = now
            self.note(text)

    def _announce_compiling(self) -> None:
        if not self._announced_compiling:
            self._announced_compiling = True
            self.note("Compiling the kernels for this machine. Later runs skip this.")
