"""Progress bars, on standard error or in a notebook."""

import contextlib
import html
import time
from collections.abc import Callable, Iterator
from typing import TypeAlias

from kinetic._support.summaries import NOT_MATHEMATICS

_REFRESHES = 2  # a second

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
    if console.is_jupyter:
        with _in_a_notebook(title, total) as shown_there:
            yield shown_there
        return
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        progress.TextColumn("{task.fields[note]}", markup=False),
    )
    with progress.Progress(*columns, console=console, refresh_per_second=_REFRESHES) as bar:
        task = bar.add_task(title, total=total, note="")

        def report(done: int, note: str) -> None:
            passed = 10 * done // total > 10 * bar.tasks[0].completed // total
            if passed and done < total and not console.is_terminal:
                console.print(f"{title} {done}/{total} {note}")
            bar.update(task, completed=done, note=note)

        yield report


@contextlib.contextmanager
def _in_a_notebook(title: str, total: int) -> Iterator[Report]:
    """One output that is replaced in place. rich would need ipywidgets for that."""
    from IPython.display import DisplayHandle

    handle, start = DisplayHandle(), time.monotonic()
    latest, drawn = (0, ""), start

    def content() -> dict[str, str]:
        (done, note), seconds = latest, time.monotonic() - start
        left = f", {seconds * (total / done - 1):.0f} s left" if 0 < done < total else ""
        text = f"{title} {done}/{total} in {seconds:.0f} s{left} {note}"
        bar = f'<progress value="{done}" max="{total}"></progress> {html.escape(text)}'
        return {"text/plain": text, "text/html": f'<div class="{NOT_MATHEMATICS}">{bar}</div>'}

    def report(done: int, note: str) -> None:
        nonlocal latest, drawn
        latest = done, note
        if time.monotonic() - drawn > 1 / _REFRESHES:
            drawn = time.monotonic()
            handle.update(content(), raw=True)

    handle.display(content(), raw=True)
    try:
        yield report
    finally:
        handle.update(content(), raw=True)
