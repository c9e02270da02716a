"""Progress and warnings, on standard error: a live bar in a terminal or a notebook, else plain lines."""

import html
import importlib
import time
from pathlib import Path
from types import TracebackType
from typing import Any, Self

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, SpinnerColumn, TextColumn

from uavfl.server.callbacks import Callback, RoundDone
from uavfl.server.store.folder import RunFolder

REFRESHES_A_SECOND = 4


class NotebookBar:
    """One output of a cell, which is written over. Rich's own bar would need ipywidgets."""

    def __init__(self) -> None:
        self._handle: Any = None
        self._shown_at = 0.0

    def show(self, line: str, done: int, total: int) -> None:
        """Show a line beside the bar, unless another was only just shown."""
        if 0 < done < total and time.monotonic() - self._shown_at < 1 / REFRESHES_A_SECOND:
            return
        self._shown_at, text = time.monotonic(), f"{done:,}/{total:,} {line}"
        bar = f'<progress value="{done}" max="{total}"></progress> {html.escape(text)}'
        content = {"text/plain": text, "text/html": bar}
        if self._handle:
            self._handle.update(content, raw=True)
        else:
            self._handle = importlib.import_module("IPython.display").display(
                content, raw=True, display_id=True
            )


class Display(Callback):
    """Shows a job's events. With `show_progress` off, only the warnings."""

    def __init__(self, show_progress: bool) -> None:
        self._console = Console(stderr=True, highlight=False, markup=False, emoji=False, soft_wrap=True)
        self._show_progress = show_progress
        self._warned: set[str] = set()
        self._last_rounds: dict[Path, int] = {}
        self._rounds_done: dict[Path, int] = {}
        self._total = self._done = 0
        self._first: tuple[float, int] | None = None
        self._bar = Progress(
            SpinnerColumn(),
            BarColumn(20),
            MofNCompleteColumn(),
            TextColumn("{task.description}", markup=False),
            console=self._console,
            transient=True,
            refresh_per_second=REFRESHES_A_SECOND,
            redirect_stdout=False,
            disable=not (show_progress and self._console.is_terminal) or self._console.is_jupyter,
        )
        self._notebook = NotebookBar() if show_progress and self._console.is_jupyter else None

    def __enter__(self) -> Self:
        self._task = self._bar.add_task("Loading the data and the model", total=None)
        self._bar.start()
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def expect(self, top: Path, folders: list[RunFolder]) -> None:
        """Set the runs that are to be trained, in the folder `top`."""
        self._last_rounds = {folder.path: folder.settings.rounds for folder in folders}
        self._total = sum(self._last_rounds.values())
        self._rounds_done = {folder.path: len(folder.rows()) for folder in folders}
        self._done = sum(self._rounds_done.values())
        self._first = None
        self._is_study = any(folder.path != top for folder in folders)
        if self._show_progress:
            data = " and ".join(dict.fromkeys(folder.app or folder.settings.data.name for folder in folders))
            self._console.print(f"Training {self._total - self._done:,} rounds on {data}, into {top}")
        self._bar.reset(
            self._task, description="Starting the engine", total=self._total, completed=self._done
        )
        if self._notebook:
            self._notebook = NotebookBar()  # Tuning and the trials get a bar each.
            self._notebook.show("Starting the engine", self._done, self._total)

    def on_warning(self, text: str) -> None:
        """Show a warning, once however often it comes."""
        if text not in self._warned:
            self._warned.add(text)
            self._console.print(f"Warning: {text}", style="yellow")

    def on_round(self, done: RoundDone) -> None:
        """Move the bar on."""
        number, last = done.metrics["round"], self._last_rounds[done.folder]
        self._done += number - self._rounds_done[done.folder]  # A lost worker's last rounds go untold.
        self._rounds_done[done.folder] = number
        line = f"round {number}/{last}: {done.figures()}{self._time_left()}"
        line = f"{done.folder.name}, {line}" if self._is_study else line
        self._bar.update(self._task, description=line, completed=self._done)
        if self._notebook:
            self._notebook.show(line, self._done, self._total)
        elif self._show_progress and (number == last if self._is_study else self._bar.disable):
            self._console.print(line)

    def _time_left(self) -> str:
        # Timed from the first round's end, which leaves the start-up out.
        self._first = self._first or (time.monotonic(), self._done)
        started, done_then = self._first
        if not done_then < self._done < self._total:
            return ""
        seconds = (time.monotonic() - started) / (self._done - done_then) * (self._total - self._done)
        for size, unit in ((3600, "h"), (60, "min")):
            if seconds > 2 * size:
                return f"; about {seconds / size:.0f} {unit} left"
        return f"; about {seconds:.0f} s left"
