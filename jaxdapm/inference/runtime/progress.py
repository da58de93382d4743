"""A progress bar that tells compilation from work."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec

from rich import progress
from rich.console import Console


@dataclass(frozen=True)
class Bar:
    """Pulses under the label "Compiling" until `begin`, then fills and shows the time left."""

    display: progress.Progress
    task: progress.TaskID
    announce: bool

    def begin(self, label: str, total: int, done: int = 0) -> None:
        """Compilation is over, and `done` of `total` units of work are already behind us."""
        self.display.update(self.task, description=label, total=total, completed=done)
        if self.announce:
            self.display.console.print(f"{label}…")

    def move_to(self, done: float) -> None:
        """Set the units that are done, for work whose length is only estimated."""
        self.display.update(self.task, completed=done)

    def note(self, text: str) -> None:
        """Show `text` after the bar, until the next note."""
        self.display.update(self.task, note=text)
        if self.announce:
            self.display.console.print(f"{text}.", markup=False)

    def advance(self, units: int, label: str | None = None) -> None:
        """Count finished work."""
        self.display.update(self.task, advance=units, description=label)


@contextmanager
def progress_bar(show: bool | None) -> Iterator[Bar]:
    """A bar on standard error. With `show=None` it appears only in a terminal or a notebook."""
    console = Console(stderr=True)
    if console.is_jupyter and not find_spec("ipywidgets"):  # without it a bar cannot be redrawn
        console = Console(stderr=True, force_jupyter=False, force_terminal=False)
    live = console.is_terminal or console.is_jupyter
    display = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("elapsed,"),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
        progress.TextColumn("{task.fields[note]}", markup=False),
        console=console,
        disable=not (live if show is None else show),
        refresh_per_second=4,
    )
    announce = bool(show) and not live  # a log file gets lines, since it cannot be redrawn
    with display:
        if announce:
            console.print("Compiling…")
        yield Bar(display, display.add_task("Compiling", total=None, note=""), announce)
