"""How each strategy is drawn. Dash and marker tell any two apart, so colour is never needed."""

from itertools import count
from typing import Any, NamedTuple

from uavfl.strategy.catalogue import ERROR_FREE, STRATEGIES

SOLID, DASHED, DOTTED, DASH_DOT, LONG_DASH = (), (4, 1.6), (1, 1.4), (5, 1.4, 1, 1.4), (8, 2)


class Style(NamedTuple):
    """A line and its marker."""

    colour: str
    dashes: tuple[float, ...]
    marker: str
    is_hollow: bool = False

    @property
    def line(self) -> dict[str, Any]:
        """The arguments for Matplotlib's `plot`."""
        return {
            "color": self.colour,
            "linestyle": (0, self.dashes) if self.dashes else "-",
            "marker": self.marker,
            "markerfacecolor": "white" if self.is_hollow else self.colour,
        }

    @property
    def points(self) -> dict[str, Any]:
        """The arguments for markers with no line between them."""
        return self.line | {"linestyle": "none"}


_CHOSEN = {
    ERROR_FREE: Style("#000000", DOTTED, "x"),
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


def styles_of(strategies: list[str]) -> dict[str, Style]:
    """Return each strategy's style. A built-in one's is fixed; users' own get theirs in order."""
    spares = map(_spare, count())
    styles = {name: _CHOSEN.get(name) or next(spares) for name in dict.fromkeys([*STRATEGIES, *strategies])}
    return {name: styles[name] for name in strategies}
