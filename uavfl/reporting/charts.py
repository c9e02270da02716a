"""Line charts with intervals, in panels that are stacked or side by side."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.lines import Line2D

from uavfl.core.arrays import Vector
from uavfl.reporting.canvas import (
    LINE_IN,
    LINE_LENGTH,
    WIDE_IN,
    WIDTH_IN,
    Sheet,
    add_axes,
    add_legend,
    has_letters,
    label_text,
    new_figure,
    round_ticks,
)
from uavfl.reporting.samples import Estimate, spread_indices
from uavfl.reporting.styles import INK, Style

MAX_POINTS = 1000
MARKERS_A_LINE = 8
MAX_ERROR_BARS = 25
LOG_RATIO = 50
GAP_IN = 0.2
SUPERSCRIPTS = "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"
NO_BOUNDS = (-np.inf, np.inf)
BUDGET_STYLE = Style(INK, (2, 2), "")


@dataclass(frozen=True)
class Series:
    """One line."""

    label: str
    style: Style
    x: Vector
    y: Estimate

    def drawable(self) -> "Series":
        """Return the points that have a value, thinned evenly if there are more than can be seen."""
        known = np.flatnonzero(np.isfinite(self.x) & np.isfinite(self.y.mean))
        kept = known[spread_indices(len(known), MAX_POINTS)]
        return Series(self.label, self.style, self.x[kept], Estimate(self.y.mean[kept], self.y.margin[kept]))


@dataclass(frozen=True)
class Scale:
    """An axis.

    Attributes:
        may_be_log: Whether values that span decades get a logarithmic axis.
        bounds: What no value can pass, however wide its interval.
        from_zero: Whether a linear axis starts at zero, so that a steady cost looks steady.
        names: For an axis of categories, what stands at 0, 1, 2 and so on.
    """

    label: str
    may_be_log: bool = False
    bounds: tuple[float, float] = NO_BOUNDS
    from_zero: bool = False
    names: Sequence[str] = ()


@dataclass(frozen=True)
class Panel:
    """One pair of axes. `budget` is a level to mark."""

    title: str
    y: Scale
    series: list[Series]
    budget: float | None = None


def chart(x: Scale, panels: list[Panel], *, error_bars: bool = False, across: bool = False) -> Sheet | None:
    """Draw the panels that have anything to show, if any has. Those of one quantity share their range.

    With `across`, several panels of one quantity stand side by side, over the width of a page.
    """
    drawn = [(panel, [s for s in map(Series.drawable, panel.series) if len(s.x)]) for panel in panels]
    if not (drawn := [(panel, lines) for panel, lines in drawn if lines]):
        return None
    figure, titles = new_figure(), [panel.title for panel, _ in drawn]
    across = across and len(drawn) > 1 and all(panel.y == drawn[0][0].y for panel, _ in drawn)
    places = _side_by_side(figure, titles) if across else _stacked(figure, titles)
    legend: dict[str, Artist] = {}
    for axes, (panel, lines) in zip(places, drawn, strict=True):
        for index, series in enumerate(lines):
            legend[series.label] = _draw(axes, series, index, len(lines), (x, panel.y), error_bars)
        if panel.budget is not None:
            legend["energy budget"] = axes.axhline(panel.budget, **BUDGET_STYLE.line, linewidth=0.8)
        alike = [(other, series) for other, others in drawn if other.y == panel.y for series in others]
        budgets = [other.budget for other, _ in alike if other.budget is not None]
        _scale_y(axes, panel.y, [series.y for _, series in alike], budgets)
        _scale_x(axes, x, np.concatenate([series.x for _, others in drawn for series in others]))
    for axes in places if across else places[-1:]:
        axes.tick_params(labelbottom=True)
        axes.set_xlabel(label_text(x.label, _letters_across(axes)))
    for axes in places[1:] if across else ():
        axes.tick_params(labelleft=False)
        axes.set_ylabel("")
    add_legend(figure, legend.items())
    return figure


def _stacked(figure: Sheet, titles: list[str]) -> list[Axes]:
    down_in, height_in = 0.0, 2.1 if len(titles) == 1 else 1.6
    for title in map(label_text, titles):
        down_in += LINE_IN * len(title.splitlines())
        add_axes(figure, down_in, height_in).set_title(title)
        down_in += height_in + 0.35
    return figure.axes


def _side_by_side(figure: Sheet, titles: list[str]) -> list[Axes]:
    step_in = (WIDE_IN + GAP_IN) / len(titles)
    for index, title in enumerate(titles):
        axes = add_axes(figure, 0, 2.1 if len(titles) == 2 else 1.7, index * step_in, step_in - GAP_IN)
        axes.set_title(label_text(title, _letters_across(axes)))
    return figure.axes


def _breadth(axes: Axes) -> float:
    """Return the width of the axes as a share of a column's."""
    return min(round(axes.get_position().width / WIDTH_IN, 3), 1)


def _letters_across(axes: Axes) -> int:
    return round(LINE_LENGTH * _breadth(axes))


def _draw(
    axes: Axes, series: Series, index: int, count: int, scales: tuple[Scale, Scale], error_bars: bool
) -> Line2D:
    """Draw one of `count` lines. Their markers are staggered, so that equal lines don't hide each other."""
    x, (mean, margin), (x_scale, y_scale) = series.x, series.y, scales
    look, phase = series.style.line, (index + 0.5) / count
    if x_scale.names:
        x, look = x + 0.6 * (phase - 0.5), series.style.points
    has_bars = (error_bars and len(x) <= MAX_ERROR_BARS) or len(x) == 1
    stride = 1 if has_bars else max(1, round(len(x) / MARKERS_A_LINE))
    (line,) = axes.plot(x, mean, **look, markevery=(int(phase * stride), stride))
    if np.isnan(margin).all():
        return line
    # An app's own "accuracy" need not keep to the bounds, and then its interval is not cut.
    floor, ceiling = y_scale.bounds if np.array_equal(mean, mean.clip(*y_scale.bounds)) else NO_BOUNDS
    low, high, colour = np.maximum(mean - margin, floor), np.minimum(mean + margin, ceiling), look["color"]
    if has_bars:
        arms = [mean - low, high - mean]
        axes.errorbar(
            x, mean, arms, fmt="none", ecolor=colour, elinewidth=0.7, capsize=2, capthick=0.7, zorder=1.9
        )
    else:
        opacity = min(0.15, max(0.4 / count, 0.06))  # All the bands together stay lighter than any line.
        axes.fill_between(x, low, high, color=colour, alpha=opacity, linewidth=0)
    return line


def _scale_y(axes: Axes, scale: Scale, estimates: list[Estimate], budgets: list[float]) -> None:
    axes.set_ylabel(scale.label)
    means = np.concatenate([*(estimate.mean for estimate in estimates), budgets])
    if _make_log(axes, axes.yaxis, scale, means):
        axes.set_ylim(means.min() / 1.5, means.max() * 1.5)
        return
    # The intervals of two or three trials can be so wide as to flatten every line, so they may run off.
    low, high = means.min(), means.max()
    reach = max(0.5 * (high - low), 0.05 * abs(high))
    ends = np.concatenate([means, *(mean + sign * margin for mean, margin in estimates for sign in (-1, 1))])
    low, high = np.clip([np.nanmin(ends), np.nanmax(ends)], low - reach, high + reach).clip(*scale.bounds)
    low = 0 if scale.from_zero else low
    pad = 0.05 * (high - low) if high - low > 1e-9 * abs(high) else 0.05 * abs(high) or 1
    axes.set_ylim(low - pad, high + pad)
    axes.yaxis.set_major_locator(round_ticks(7))


def _scale_x(axes: Axes, scale: Scale, values: Vector) -> None:
    if scale.names:
        names = [label_text(name, 20, lines=1) for name in scale.names]
        is_crowded = len(names) * (max(map(len, names)) + 1) > 48 * _breadth(axes)
        axes.set_xticks(
            range(len(names)),
            names,
            rotation=35 * is_crowded,
            ha="right" if is_crowded else "center",
            rotation_mode="anchor",
        )
        axes.set_xlim(-0.5, len(names) - 0.5)
        axes.xaxis.grid(False)
        axes.tick_params(labelbottom=not is_crowded)
    elif _make_log(axes, axes.xaxis, scale, values):
        axes.set_xlim(values.min() / 1.5, values.max() * 1.5)
    else:
        pad = 0.04 * np.ptp(values) or 0.5
        axes.set_xlim(values.min() - pad, values.max() + pad)
        bins, is_whole = 8 if values.max() < 1e3 else 6, bool((values == values.round()).all())
        axes.xaxis.set_major_locator(round_ticks(round(bins * _breadth(axes)), integer=is_whole))


def _make_log(axes: Axes, axis: Axis, scale: Scale, values: Vector) -> bool:
    """Make an axis logarithmic if its values call for that, and return whether they do."""
    if not (scale.may_be_log and 0 < values.min() < values.max() / LOG_RATIO):
        return False
    (axes.set_xscale if axis is axes.xaxis else axes.set_yscale)("log")
    axis.set_major_locator(ticker.LogLocator(numticks=7))
    is_moderate = values.min() > 1e-4 and values.max() < 1e5
    notation = "raised" if has_letters(SUPERSCRIPTS) else "decimal" if is_moderate else "e"
    axis.set_major_formatter(lambda value, _: _power_of_ten(value, notation))
    axis.set_minor_locator(ticker.NullLocator())
    return True


def _power_of_ten(value: float, notation: str) -> str:
    """Matplotlib's own labels are in maths notation, which is turned off to keep names as text."""
    power = str(round(np.log10(value)))
    if notation == "raised":
        return "10" + power.translate(str.maketrans("-0123456789", SUPERSCRIPTS))
    return f"{value:g}" if notation == "decimal" else f"1e{power}".replace("-", "−")
