"""The tables on standard output."""

from collections.abc import Iterator, Mapping

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table

from uavfl.reporting import summary
from uavfl.reporting.canvas import FIGURES_FOLDER
from uavfl.reporting.labels import relabelled
from uavfl.reporting.records import Record
from uavfl.reporting.tables import Column, name_columns, parts
from uavfl.server.store.folder import RunFolder
from uavfl.studies.folder import StudyFolder

MAX_UNFINISHED = 5
GAP = 2


def print_summary(stored: RunFolder | StudyFolder, labels: Mapping[str, str] | None = None) -> None:
    """Print the tables and their caveats."""
    record = relabelled(Record.read(stored), labels)
    console = Console(markup=False, emoji=False, highlight=False)
    with console.capture() as captured:
        _print(console, name_columns(record), summary.outcome_columns(record), summary.cost_columns(record))
        for line in _footnotes(record):
            console.print(line, style="dim")
        for table in summary.further_tables(record):
            console.print(f"\n{table.title}", style="bold")
            _print(console, table.names, table.figures)
            console.print(table.note, style="dim")
        for line in (*summary.caveats(record), *summary.unfinished_runs(record, MAX_UNFINISHED)):
            console.print(line, style="yellow")
        pictures = sorted((stored.path / FIGURES_FOLDER).glob("*.png")) if record.kind == "run" else []
        for picture in pictures:
            console.print(f"Picture: {picture}", soft_wrap=True)
    # A pipe's encoding may lack letters that a name has.
    print(captured.get().encode(console.encoding, "backslashreplace").decode(console.encoding), end="")


def _print(console: Console, names: list[Column], *kinds: list[Column]) -> None:
    """Print a table in as many parts as the width calls for. If it must break, it does between kinds."""
    names, figures = _merged(names), [column for kind in kinds for column in kind]
    room = console.width - sum(map(_width, names))
    if room < max(map(_width, figures)):  # The names must wrap, so they may as well leave more.
        room = console.width * 3 // 5
    fits = sum(map(_width, figures)) <= room
    for part in [figures] if fits else [part for kind in kinds for part in parts(kind, room, _width)]:
        console.print(_table(names, part), end="")
        console.print()


def _footnotes(record: Record) -> Iterator[str]:
    if any(run.is_done for run in record.runs):
        finals = ", ".join(summary.final_figures(record))
        finals += ", ε" * any(run.folder.settings.privacy.clip for run in record.runs)
        yield f"{finals} and time are taken after the last round. The other figures are means over rounds."
    if any(len(group.finished) > 1 for group in record.groups):
        yield "Figures are means over trials, ± the half-width of a 95% Student-t interval."


def _merged(names: list[Column]) -> list[Column]:
    """Put all swept keys in one column, since a column for each would crowd out the figures."""
    strategy, *swept = names
    if not swept:
        return names
    cells = [", ".join(values) for values in zip(*(column.cells for column in swept), strict=True)]
    return [strategy, Column(",\n".join(column.heading for column in swept), "", "", cells)]


def _width(column: Column) -> int:
    return GAP + max(map(cell_len, [*column.heading.splitlines(), column.unit, *column.cells]))


def _table(names: list[Column], figures: list[Column]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, GAP - 1, 0, 0), pad_edge=False)
    for column in names:
        table.add_column(column.heading if "\n" in column.heading else f"{column.heading}\n", overflow="fold")
    for column in figures:
        table.add_column(f"{column.heading}\n{column.unit}", justify="right", no_wrap=True)
    for row in zip(*(column.cells for column in names + figures), strict=True):
        table.add_row(*row)
    return table
