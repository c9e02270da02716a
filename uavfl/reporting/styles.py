"""How each strategy is drawn. Dash and marker tell any two apart, so colour is never needed."""

from collections.abc import Sequence
from itertools import count, cycle
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.colors import to_hex, to_rgb

from uavfl.strategy.catalogue import ERROR_FREE, STRATEGIES

SOLID, DASHED, DOTTED, DASH_DOT, LONG_DASH = (), (4, 1.6), (1, 1.4), (5, 1.4, 1, 1.4), (8, 2)
PALEST_GREY = 0.45
INK = "#000000"  # It stands for the colour of text, which a dark style changes.


class Style(NamedTuple):
    """A line and its marker."""

    colour: str
    dashes: tuple[float, ...]
    marker: str
    is_hollow: bool = False

    @property
    def line(self) -> dict[str, Any]:
        """The arguments for Matplotlib's `plot`."""
        colour = mpl.rcParams["text.color"] if self.colour == INK else self.colour
        return {
            "color": colour,
            "linestyle": (0, self.dashes) if self.dashes else "-",
            "marker": self.marker,
            "markerfacecolor": mpl.rcParams["axes.facecolor"] if self.is_hollow else colour,
        }

    @property
    def for_print(self) -> "Style":
        """The same, but darker if its colour would be faint in grey."""
        rgb = np.array(to_rgb(self.colour))
        grey = rgb @ (0.299, 0.587, 0.114)
        return self._replace(colour=to_hex(tuple(rgb * PALEST_GREY / grey))) if grey > PALEST_GREY else self

    @property
    def points(self) -> dict[str, Any]:
        """The arguments for markers with no line between them."""
        return self.line | {"linestyle": "none"}


_CHOSEN = {
    ERROR_FREE: Style(INK, DOTTED, "x"),
    "static": Style("#009e73", DASHED, "s"),
    "static-repeat": Style("#6b8e23", DASH_DOT, "D", is_hollow=True),
    "static-inversion": Style("#8c6d31", DOTTED, "P"),
    "uav-circle": Style("#0072b2", LONG_DASH, "o", is_hollow=True),
    "uav-tour": Style("#3fa7dc", DASH_DOT, "<"),
    "uav-sca": Style("#d55e00", SOLID, "o"),
    "uav-direct": Style("#cc79a7", DASHED, "v"),
    "uav-joint": Style("#4b2991", SOLID, "^"),
    "uav-segments": Style("#e69f00", DASHED, "h"),
    "uav-stream": Style("#c2185b", SOLID, "D"),
    "static-digital": Style("#c99700", LONG_DASH, "X"),
    "uav-digital": Style("#b2182b", DASH_DOT, "*"),
}
# The lengths share no factor, so a dash and a marker come together again only after 35 strategies.
_SPARE_COLOURS = ("#555555", "#b2182b", "#c99700", "#117777", "#882255", "#3355cc", "#999933", "#aa4499")
_SPARE_DASHES = (DASHED, SOLID, DASH_DOT, DOTTED, LONG_DASH)
_SPARE_MARKERS = ("s", "^", "p", "v", "d", ">", "h")


def _spare(index: int) -> Style:
    return Style(
        _SPARE_COLOURS[index % len(_SPARE_COLOURS)],
        _SPARE_DASHES[index % len(_SPARE_DASHES)],
        _SPARE_MARKERS[index % len(_SPARE_MARKERS)],
        is_hollow=True,
    )


def styles_of(strategies: list[str], palette: Sequence[str] = ()) -> dict[str, Style]:
    """Return each strategy's style. A built-in one's is fixed; users' own get theirs in order.

    A `palette` takes the place of the colours.
    """
    spares = map(_spare, count())
    styles = {name: _CHOSEN.get(name) or next(spares) for name in dict.fromkeys([*STRATEGIES, *strategies])}
    colours = cycle(palette or [styles[name].colour for name in strategies])
    return {name: styles[name]._replace(colour=next(colours)) for name in strategies}
