"""The sheet that every figure is drawn on: one column of a paper wide, which also suits a phone.

Axes have fixed sizes in inches. Labels and the legend hang outside them, and the saved picture is cropped
to hold them all, so no name is too long to lay out.
"""

import io
import textwrap
from collections.abc import Iterable
from contextlib import AbstractContextManager
from functools import cache
from pathlib import Path

from matplotlib import font_manager, style, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from uavfl.core.storage import replacing
from uavfl.reporting.words import escaped, printable, shortened

FIGURES_FOLDER = "figures"
WIDTH_IN = 3.0
DPI = 240
LINE_IN = 0.15
LINE_LENGTH = 42
HALF_LINE_LENGTH = 19

# Matplotlib's own font, then those of Linux, macOS and Windows that have the East Asian scripts it lacks.
FONTS = ("DejaVu Sans", "Droid Sans Fallback", "Noto Sans CJK JP", "Arial Unicode MS", "Microsoft YaHei")
_HOUSE_STYLE = {
    "font.size": 8.5,
    "axes.titlesize": 8.5,
    "axes.titlepad": 4,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
    "grid.color": "#e4e4e4",
    "grid.linewidth": 0.5,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "legend.handlelength": 3,
    "legend.columnspacing": 1.2,
    "legend.labelspacing": 0.35,
    "pdf.fonttype": 42,
    "text.parse_math": False,
}


def house_style() -> AbstractContextManager[None]:
    """Return the context to draw and save in. It sets the user's own rcParams aside, and then back."""
    return style.context(["default", _HOUSE_STYLE | {"font.family": _installed_fonts()}])


def new_figure() -> Figure:
    """Return an empty figure. It is an inch square, so that its own coordinates are inches."""
    figure = Figure(figsize=(1, 1), dpi=DPI)
    FigureCanvasAgg(figure)
    return figure


def add_axes(
    figure: Figure, down_in: float, height_in: float, left_in: float = 0, width_in: float = WIDTH_IN
) -> Axes:
    """Add axes whose top is `down_in` beneath the top of the first."""
    return figure.add_axes((left_in, -down_in - height_in, width_in, height_in))


def add_legend(figure: Figure, entries: Iterable[tuple[str, Artist]]) -> None:
    """Add a legend beneath the last axes and their labels."""
    pairs = list(entries)
    labels = [label_text(label) for label, _ in pairs]
    labelled = (axes.xaxis.get_tightbbox() or axes.bbox for axes in figure.axes[-2:])
    bottom_in = min(box.y0 for box in labelled) / DPI
    legend = figure.legend(
        [handle for _, handle in pairs],
        [""] * len(pairs),  # Some releases of Matplotlib drop a label that starts with an underscore.
        loc="upper center",
        bbox_to_anchor=(WIDTH_IN / 2 - 0.2, bottom_in),
        bbox_transform=figure.transFigure,
        ncols=2 if max(map(len, labels), default=0) <= HALF_LINE_LENGTH else 1,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)


def round_ticks(bins: int, *, integer: bool = False) -> ticker.Locator:
    """Return ticks at multiples of 1, 2 or 5 times a power of ten, with at most `bins` gaps."""
    return ticker.MaxNLocator(bins, steps=[1, 2, 5, 10], integer=integer, min_n_ticks=1)


def label_text(text: str, line_length: int = LINE_LENGTH, lines: int = 3) -> str:
    """Return a name in a few short lines, with code points for letters that no installed font has."""
    fonts = [font_manager.get_font(font_manager.findfont(name)) for name in _installed_fonts()]
    letters = (
        c if any(font.get_char_index(ord(c)) for font in fonts) else escaped(c) for c in printable(text)
    )
    return textwrap.fill(
        shortened("".join(letters), lines * line_length), line_length, break_on_hyphens=False
    )


def save(figure: Figure, *files: Path) -> list[bytes]:
    """Write a figure in the format of each file's extension, and return what was written."""
    bounds = figure.get_tightbbox().padded(0.05)
    contents = []
    for file in files:
        kind, buffer = file.suffix[1:].lower(), io.BytesIO()
        undated = {"CreationDate": None} if kind == "pdf" else None
        figure.savefig(buffer, format=kind, bbox_inches=bounds, metadata=undated)
        contents.append(buffer.getvalue())
        file.parent.mkdir(parents=True, exist_ok=True)
        with replacing(file) as stream:
            stream.write(contents[-1])
    return contents


@cache
def _installed_fonts() -> list[str]:
    installed = set(font_manager.get_font_names())
    return [name for name in FONTS if name in installed]
