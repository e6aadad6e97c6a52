"""Progress on standard error: a bar in a terminal, one plain line for each step elsewhere."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn


def say(text: str) -> None:
    Console(stderr=True, force_jupyter=False).print(text, markup=False, highlight=False, emoji=False, soft_wrap=True)


@contextmanager
def progress_bar(label: str, total: float, show: bool = True) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the amount done so far."""
    console = Console(stderr=True, force_jupyter=False)
    if show and not console.is_terminal:
        say(f"{label} ...")
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    if not (show and console.is_terminal):
        yield lambda done: None
        return
    with Progress(*columns, console=console) as progress:
        task = progress.add_task(label, total=total)
        yield lambda done: progress.update(task, completed=done)
        progress.update(task, completed=total)
