"""Progress bars, on standard error."""

import contextlib
from collections.abc import Callable, Iterator
from typing import TypeAlias

Report: TypeAlias = Callable[[int, str], None]
"""Takes the number of finished steps and a short note."""


@contextlib.contextmanager
def progress_bar(title: str, total: int, shown: bool) -> Iterator[Report]:
    """Where standard error is no terminal, a line is written for each tenth of the work."""
    if not shown:
        yield lambda done, note: None
        return
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True, markup=False, highlight=False)
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        progress.TextColumn("{task.fields[note]}", markup=False),
    )
    with progress.Progress(*columns, console=console, refresh_per_second=2) as bar:
        task = bar.add_task(title, total=total, note="")

        def report(done: int, note: str) -> None:
            passed = 10 * done // total > 10 * bar.tasks[0].completed // total
            if passed and done < total and not console.is_terminal:
                console.print(f"{title} {done}/{total} {note}")
            bar.update(task, completed=done, note=note)

        yield report
