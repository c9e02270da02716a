"""The sheet that every figure is drawn on: one column of a paper wide, which also suits a phone.

Axes are placed in inches, and labels hang outside them. `Sheet.fit` then cuts the sheet to hold them all,
so no name is too long to lay out.
"""

import io
import math
import textwrap
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, Self

import matplotlib as mpl
import numpy as np
from matplotlib import font_manager, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.transforms import Affine2D, Bbox

from uavfl.core.storage import replacing
from uavfl.reporting.looks import FONT_PT, HOUSE, Look, installed_fonts
from uavfl.reporting.words import escaped, printable, shortened

FIGURES_FOLDER = "figures"
WIDTH_IN, WIDE_IN = 3.0, 6.66  # Of the axes alone, in one column and across two.
IEEE_COLUMN_IN, IEEE_PAGE_IN = 3.5, 7.16
MARGIN_IN = 0.04
LINE_IN = 0.15
LINE_LENGTH = 42
SCREEN_DPI = 144


class Sheet(Figure):
    """A figure that is saved in its own look, whatever Matplotlib's settings are by then."""

    look: Look | None = None

    def fit(self, look: Look = HOUSE) -> Self:
        """Finish the figure, within `look.applied()`: size the sheet, and put the legend at its foot."""
        if self.look:
            return self
        self.look, width_in = look, None
        if look.is_ieee:
            width_in = IEEE_PAGE_IN if self._frame.width > 1.5 * WIDTH_IN else IEEE_COLUMN_IN
            bounds = self._scale_to(width_in - 2 * MARGIN_IN)
        else:  # The gaps were chosen for the house style's letters, so larger ones get a larger figure.
            self._move_axes(Affine2D().scale(max(_largest_font_pt() / FONT_PT, 1)))
            bounds = self._labelled
        foot = ((bounds.x0 + bounds.x1) / 2, bounds.y0)
        if legend := self._widest_legend(bounds.width):
            legend.set_bbox_to_anchor(foot, self.transFigure)
            bounds = Bbox.union([bounds, self._in_inches(legend.get_window_extent())])
        size_in = np.array([width_in or bounds.width + 2 * MARGIN_IN, bounds.height + 2 * MARGIN_IN])
        onto = Affine2D().translate(*(size_in - bounds.min - bounds.max) / 2).scale(*1 / size_in)
        self._move_axes(onto)
        if legend:
            legend.set_bbox_to_anchor(tuple(onto.transform(foot)), self.transFigure)
        self.set_size_inches(*size_in)
        self._allow_maths()
        return self

    def savefig(self, *arguments: Any, **keywords: Any) -> None:
        """Save as Matplotlib does, which would otherwise fall back on Type 3 fonts."""
        with (self.look or HOUSE).applied():
            super().savefig(*arguments, **keywords)

    def encoded(self, kind: str) -> bytes:
        """Return the contents of a file of this format."""
        buffer = io.BytesIO()
        self.savefig(buffer, format=kind, metadata={"CreationDate": None} if kind == "pdf" else None)
        return buffer.getvalue()

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return self.encoded("png"), {"width": round(self.get_figwidth() * SCREEN_DPI)}

    @property
    def _frame(self) -> Bbox:
        return Bbox.union([axes.get_position() for axes in self.axes])

    @property
    def _labelled(self) -> Bbox:
        return self._in_inches(Bbox.union([axes.get_tightbbox() or axes.bbox for axes in self.axes]))

    def _in_inches(self, pixels: Bbox) -> Bbox:
        return Bbox(pixels.get_points() / self.dpi)

    def _move_axes(self, move: Affine2D) -> None:
        for axes in self.axes:
            axes.set_position(Bbox(move.transform(axes.get_position(original=True).get_points())))

    def _scale_to(self, width_in: float) -> Bbox:
        """Scale the axes alike both ways, which keeps maps true, while the letters keep their size."""
        bounds = self._labelled
        for _ in range(3):
            if abs(spare_in := width_in - bounds.width) > 0.005:
                self._move_axes(Affine2D().scale(max(1 + spare_in / self._frame.width, 0.8)))
                bounds = self._labelled
        return bounds

    def _widest_legend(self, room_in: float) -> Legend | None:
        """Replace the legend of one column with one of as few rows as there is room for."""
        if not self.legends:
            return None
        narrow = self.legends.pop()
        labels = [text.get_text() for text in narrow.get_texts()]
        widths_in = np.array([text.get_window_extent().width for text in narrow.get_texts()]) / self.dpi
        handle_in = narrow.get_window_extent().width / self.dpi - widths_in.max()
        if (share := (room_in - handle_in) / widths_in.max()) < 1:  # A name in broad letters.
            length = int(0.75 * share * max(len(line) for label in labels for line in label.splitlines()))
            labels = [textwrap.fill(label, max(length, 10)) for label in labels]
        gap_in = max(narrow.columnspacing - 2 * narrow.borderpad, 0) * narrow.prop.get_size_in_points() / 72

        def fits(columns: int) -> bool:
            parts = np.array_split(widths_in + handle_in + gap_in, columns)
            return bool(sum(part.max() for part in parts) - gap_in <= room_in - 0.05)

        counts = (math.ceil(len(labels) / rows) for rows in range(1, len(labels) + 1))
        return _legend(self, labels, narrow.legend_handles, next(filter(fits, counts), 1))

    def _allow_maths(self) -> None:
        """Let whoever edits a label write $maths$ in it. A name that has a dollar sign stays text."""
        labels = [axis.label for axes in self.axes for axis in (axes.xaxis, axes.yaxis)]
        for text in [*labels, *(text for legend in self.legends for text in legend.get_texts())]:
            text.set_parse_math("$" not in text.get_text())


def house_style() -> AbstractContextManager[None]:
    """Return the context to draw in where no style is asked for."""
    return HOUSE.applied()


def new_figure() -> Sheet:
    """Return an empty figure. Until it is fitted it is an inch square, so that its coordinates are inches."""
    figure = Sheet(figsize=(1, 1))
    FigureCanvasAgg(figure)
    return figure


def add_axes(
    figure: Figure, down_in: float, height_in: float, left_in: float = 0, width_in: float = WIDTH_IN
) -> Axes:
    """Add axes whose top is `down_in` beneath the top of the first."""
    return figure.add_axes((left_in, -down_in - height_in, width_in, height_in))


def add_legend(figure: Figure, entries: Iterable[tuple[str, Artist]]) -> None:
    """Add a legend, which will stand beneath all axes and their labels."""
    if pairs := list(entries):
        _legend(figure, [label_text(label) for label, _ in pairs], [handle for _, handle in pairs], 1)


def round_ticks(bins: int, *, integer: bool = False, least: int = 1) -> ticker.Locator:
    """Return at `least` so many ticks, at multiples of 1, 2 or 5 times a power of ten, in `bins` gaps."""
    return ticker.MaxNLocator(bins, steps=[1, 2, 5, 10], integer=integer, min_n_ticks=least)


def label_text(text: str, line_length: int = LINE_LENGTH, lines: int = 3) -> str:
    """Return a name in a few short lines, with code points for letters that no installed font has."""
    fonts = [font_manager.get_font(font_manager.findfont(name)) for name in installed_fonts()]
    letters = (
        c if any(font.get_char_index(ord(c)) for font in fonts) else escaped(c) for c in printable(text)
    )
    return textwrap.fill(
        shortened("".join(letters), lines * line_length), line_length, break_on_hyphens=False
    )


def has_letters(text: str) -> bool:
    """Return whether the style's own font has all of these, and needs no other to stand in."""
    font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    return all(font.get_char_index(ord(c)) for c in text)


def save(figure: Sheet, *files: Path) -> list[bytes]:
    """Write a figure in the format of each file's extension, and return what was written."""
    contents = [figure.fit().encoded(file.suffix[1:].lower()) for file in files]
    for file, content in zip(files, contents, strict=True):
        file.parent.mkdir(parents=True, exist_ok=True)
        with replacing(file) as stream:
            stream.write(content)
    return contents


def _legend(figure: Figure, labels: list[str], handles: Sequence[Any], columns: int) -> Legend:
    # Some releases of Matplotlib drop a label that starts with an underscore.
    legend = figure.legend(handles, [""] * len(labels), loc="upper center", ncols=columns, borderaxespad=0.2)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)
    return legend


def _largest_font_pt() -> float:
    keys: Any = ("font.size", "axes.labelsize", "axes.titlesize", "xtick.labelsize", "legend.fontsize")
    return max(font_manager.FontProperties(size=mpl.rcParams[key]).get_size_in_points() for key in keys)
