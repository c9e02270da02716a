"""Flights seen from above."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from uavfl.channel.link import Link
from uavfl.channel.site import Site
from uavfl.core.arrays import Matrix, Vector
from uavfl.reporting import canvas
from uavfl.reporting.canvas import (
    LINE_IN,
    WIDE_IN,
    WIDTH_IN,
    Sheet,
    add_axes,
    add_legend,
    label_text,
    round_ticks,
)
from uavfl.reporting.ground import draw_sight, draw_surface, sight_along
from uavfl.reporting.samples import spread_indices
from uavfl.reporting.styles import INK, SOLID, Style, styles_of
from uavfl.server.config.settings import Settings
from uavfl.server.store.folder import StoredPlan
from uavfl.strategy.problem import Plan

COVERAGE_TINT, COVERAGE_STRENGTH = "#4d7399", 0.16
MAX_DISCS = 1000
Legend = dict[str, Artist]


@dataclass(frozen=True)
class Route:
    """A plan over its site."""

    label: str
    style: Style
    plan: StoredPlan
    site: Site
    link: Link

    @property
    def coverage_m(self) -> float:
        """The radius within which the paper's rule lets a device transmit."""
        return self.link.radio.coverage_m

    @cached_property
    def in_sight(self) -> Matrix | None:
        """Whether each device of the site sees the server in each slot, if there is a map."""
        return sight_along(self.plan, self.site, self.link)

    @property
    def colour(self) -> str:
        """The colour of its line."""
        return str(self.style.line["color"])

    @property
    def is_heard(self) -> Vector:
        """Whether each device of the site transmits in any slot."""
        return np.isin(np.arange(len(self.site.ids)), self.plan.devices[self.plan.amplitude.any(axis=1)])

    @property
    def keeps_to_coverage(self) -> bool:
        """Whether only devices within the coverage radius transmit. If not, the radius means nothing."""
        rows, slots = np.nonzero(self.plan.amplitude)
        offsets = self.site.positions[self.plan.devices[rows]] - self.plan.path[slots + 1]
        return bool(self.plan.flies and (np.hypot(*offsets.T) <= self.coverage_m * (1 + 1e-6)).all())


def plot_plan(file: Path, plan: Plan, site: Site, settings: Settings, nmse_db: float) -> None:
    """Save the picture of a planned flight, in the format of the file's extension."""
    canvas.save(plan_figure(plan, site, settings, nmse_db), file)


def plan_figure(plan: Plan, site: Site, settings: Settings, nmse_db: float) -> Sheet:
    """Return the picture of a planned flight."""
    name = settings.strategy
    stored = StoredPlan(plan.path, plan.amplitude, plan.zeta, plan.flies, np.arange(len(site.ids)))
    link = Link(settings.radio, settings.flight.altitude_m)
    route = Route(name, styles_of([name])[name], stored, site, link)
    with canvas.house_style():
        return flight_map(route, f"Predicted error {nmse_db:.1f} dB".replace("-", "−")).fit()


def flight_map(route: Route, title: str = "") -> Sheet:
    """Draw one flight, and beneath it who is in sight in each slot, and the slot's coefficient."""
    figure = canvas.new_figure()
    axes, height_in = add_map(figure, corners_of([route]))
    axes.set_title(title)
    legend = _draw_path(axes, route, marks_slots=True) | _draw_ground(axes, route)
    if route.plan.flies and route.in_sight is not None:
        legend |= draw_sight(add_axes(figure, height_in + 0.55, 0.9), route.in_sight)
        height_in += 1.45
    if route.plan.zeta.any():  # A digital server combines no slots.
        _draw_coefficients(add_axes(figure, height_in + 0.55, 0.75), route)
    add_legend(figure, legend.items())
    return figure


def shared_map(routes: list[Route]) -> Sheet:
    """Draw flights over one site in one map."""
    figure, legend = canvas.new_figure(), Legend()
    axes, _ = add_map(figure, corners_of(routes))
    for route in routes:
        legend |= _draw_path(axes, route)
    site = routes[0].site
    legend |= draw_devices(axes, site, np.full(len(site.ids), True)) | draw_start(axes, site)
    legend |= draw_surface(axes, site.surface)
    add_legend(figure, legend.items())
    return figure


def map_grid(routes: list[Route], *, across: bool = False) -> Sheet:
    """Draw each flight in a map of its own, all to one scale. With `across`, many take a page's width."""
    figure, legend, corners = canvas.new_figure(), Legend(), corners_of(routes)
    columns, whole_in = (4, WIDE_IN) if across and len(routes) > 4 else (min(len(routes), 2), WIDTH_IN)
    gap_in, letters = 0.22, 44 // min(columns, 2)
    width_in = (whole_in - gap_in * (columns - 1)) / columns
    titles = ["\n".join(label_text(line, letters, 2) for line in r.label.splitlines()) for r in routes]
    title_in = 0.08 + LINE_IN * max(len(title.splitlines()) for title in titles)
    height_in = width_in * _aspect(corners)
    for index, (route, title) in enumerate(zip(routes, titles, strict=True)):
        row, column = divmod(index, columns)
        axes, _ = add_map(
            figure, corners, row * (height_in + title_in), column * (width_in + gap_in), width_in
        )
        axes.set_title(title, fontsize=mpl.rcParams["legend.fontsize"])
        if column:
            axes.set_ylabel("")
            axes.tick_params(left=False, labelleft=False)
        if index + columns < len(routes):
            axes.set_xlabel("")
            axes.tick_params(bottom=False, labelbottom=False)
        _draw_path(axes, route)
        legend |= _draw_ground(axes, route)
    add_legend(figure, legend.items())
    return figure


def corners_of(routes: list[Route]) -> Matrix:
    """Return the south-west and north-east corners of a map that holds everything, and is no sliver."""
    points = [route.site.positions for route in routes]
    for route in routes:
        reach_m = route.coverage_m if route.keeps_to_coverage else 0
        reach_m = min(reach_m, max(np.ptp(route.site.positions, axis=0).max() / 4, 200))
        points += [route.plan.path - reach_m, route.plan.path + reach_m]
    low, high = np.vstack(points).min(axis=0), np.vstack(points).max(axis=0)
    width_m, height_m = np.maximum(high - low, 20) * 1.1
    size_m = np.array([max(width_m, height_m), max(height_m, 0.6 * width_m)])
    return (low + high) / 2 + np.outer([-0.5, 0.5], size_m)


def _aspect(corners: Matrix) -> float:
    width_m, height_m = corners[1] - corners[0]
    return float(height_m / width_m)


def add_map(
    figure: Figure, corners: Matrix, down_in: float = 0, left_in: float = 0, width_in: float = WIDTH_IN
) -> tuple[Axes, float]:
    """Return axes with one scale both ways, and their height in inches."""
    height_in = width_in * _aspect(corners)
    axes = add_axes(figure, down_in, height_in, left_in, width_in)
    axes.set(xlim=corners[:, 0], ylim=corners[:, 1], xlabel="East (m)", ylabel="North (m)")
    axes.spines[:].set_visible(True)
    axes.grid(False)
    axes.ticklabel_format(style="plain")
    label_in = 0.1 + 0.07 * max(len(f"{x_m:.0f}") for x_m in corners[:, 0])
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(round_ticks(max(int(width_in / label_in), 2), least=2))
    return axes, height_in


def _draw_path(axes: Axes, route: Route, *, marks_slots: bool = False) -> Legend:
    path = route.plan.path
    if not np.ptp(path, axis=0).any():
        (line,) = axes.plot(*path[0], **route.style.points, markersize=6, zorder=4)
        line.set_path_effects([withStroke(linewidth=2.2, foreground=mpl.rcParams["text.color"])])
    elif marks_slots:
        (line,) = axes.plot(*path.T, color=route.colour, linewidth=1)
        size = np.abs(route.plan.zeta)
        areas = 30 * size / (size.max() or 1)
        dots = axes.scatter(
            path[1:, 0], path[1:, 1], s=areas, color=route.colour, alpha=0.55, linewidths=0, zorder=2
        )
        _draw_direction(axes, route)
        return {route.label: line, "slot, area ∝ |ζ|": dots} if size.any() else {route.label: line}
    else:
        (line,) = axes.plot(*path.T, **route.style.line, markevery=0.2, markersize=3.5, linewidth=1)
    return {route.label: line}


def _draw_direction(axes: Axes, route: Route) -> None:
    """Put an arrowhead a little way along the path, so that its slots can be counted from the start."""
    path = route.plan.path
    flown_m = np.hypot(*np.diff(path, axis=0).T).cumsum()
    step = np.searchsorted(flown_m, 0.08 * flown_m[-1])
    head = {
        "arrowstyle": "-|>",
        "mutation_scale": 13,
        "color": route.colour,
        "shrinkA": 0,
        "shrinkB": 0,
    }
    axes.annotate("", path[step : step + 2].mean(axis=0), path[step], arrowprops=head)


def _draw_ground(axes: Axes, route: Route) -> Legend:
    legend = draw_devices(axes, route.site, route.is_heard) | draw_surface(axes, route.site.surface)
    if route.in_sight is not None and (hidden := ~route.in_sight.any(axis=1)).any():
        look = {"marker": "o", "color": "#b2182b", "markerfacecolor": "none", "markeredgewidth": 0.7}
        (ring,) = axes.plot(*route.site.positions[hidden].T, linestyle="none", markersize=5.5, zorder=3)
        ring.set(**look)
        legend["never in sight"] = ring
    if route.plan.flies:
        legend |= draw_start(axes, route.site)
    if route.keeps_to_coverage:
        stops = route.plan.path[1:][spread_indices(len(route.plan.zeta), MAX_DISCS)]
        across_m = 2 * route.coverage_m
        discs = EllipseCollection(
            across_m, across_m, 0, units="xy", offsets=stops, offset_transform=axes.transData
        )
        ground, tint = np.array([to_rgb(axes.get_facecolor()), to_rgb(COVERAGE_TINT)])
        shade = tuple(ground + COVERAGE_STRENGTH * (tint - ground))  # Opaque, as the discs overlap.
        discs.set(facecolor=shade, linewidth=0, zorder=0)
        axes.add_collection(discs, autolim=False)
        legend["coverage"] = Patch(color=shade)
    return legend


def draw_devices(axes: Axes, site: Site, is_heard: Vector) -> Legend:
    """Mark the devices, and return their entries in the legend."""
    size = float(np.clip(25 / np.sqrt(len(site.ids)), 1.2, 2.6))
    legend, ink = Legend(), mpl.rcParams["text.color"]
    for label, chosen, look in (
        ("device", is_heard, {"marker": "o", "color": ink, "markersize": size, "markeredgewidth": 0}),
        ("device not heard", ~is_heard, {"marker": "x", "color": "#b2182b", "markersize": 1.5 * size}),
    ):
        if chosen.any():
            (legend[label],) = axes.plot(*site.positions[chosen].T, linestyle="none", zorder=3)
            legend[label].set(**look)
    return legend


def draw_start(axes: Axes, site: Site) -> Legend:
    """Mark where the flight starts, and return its entry in the legend."""
    look = Style(INK, SOLID, "*", is_hollow=True).points
    (star,) = axes.plot(*site.start, **look, markersize=9, markeredgewidth=0.7, zorder=5)
    return {"start": star}


def _draw_coefficients(axes: Axes, route: Route) -> None:
    zeta = route.plan.zeta
    axes.stairs(zeta, np.arange(len(zeta) + 1) + 0.5, fill=True, color=route.colour, alpha=0.8)
    axes.set(xlabel="Slot", ylabel="ζ", xlim=(0, len(zeta) + 1))
    axes.xaxis.set_major_locator(round_ticks(7, integer=True))
    axes.yaxis.set_major_locator(round_ticks(3, least=2))
    if len(zeta) == 1:
        axes.set_xticks([1])
