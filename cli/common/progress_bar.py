"""A run's progress on standard error: a bar on a terminal, and a line now and then in a log."""

from typing import Self

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from gridmend.flows import RunProgress


class ProgressBar:
    def __init__(self) -> None:
        self.latest: RunProgress | None = None
        self._console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
        self._bar = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            MofNCompleteColumn(),
            TimeRemainingColumn(),
            console=self._console,
            transient=True,
            refresh_per_second=2,
            speed_estimate_period=120,
            disable=not self._console.is_terminal,
        )
        self._task = self._bar.add_task("starting", total=None)

    def __enter__(self) -> Self:
        if self._console.is_terminal:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._console.is_terminal:
            self._bar.stop()

    def show(self, progress: RunProgress) -> None:
        before, self.latest = self.latest, progress
        if before is None:
            self._console.print(f"Run {progress.run_id}")
        if progress.dashboard_url and not (before and before.dashboard_url):
            self._console.print(f"Dashboard: {progress.dashboard_url}")
        stage = progress.stage + (f" ({progress.failed:,} failed)" if progress.failed else "")
        if before and progress.done < before.done:
            self._bar.reset(self._task)
        self._bar.update(self._task, description=stage, completed=progress.done, total=progress.planned)
        if not self._console.is_terminal and (before is None or _milestone(before) != _milestone(progress)):
            self._console.print(f"{progress.done}/{progress.planned} {stage}")


def _milestone(progress: RunProgress) -> tuple[str, int]:
    return progress.stage, 10 * progress.done // progress.planned
