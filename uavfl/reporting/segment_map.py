"""A flight of several updates: put together from its rounds, and drawn with whom each one heard."""

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from uavfl.channel.link import Link, ground_squared
from uavfl.channel.propagation import link_along
from uavfl.channel.site import Site
from uavfl.core.arrays import Matrix
from uavfl.reporting import canvas, maps
from uavfl.reporting.canvas import WIDTH_IN, Sheet, add_axes, add_legend, round_ticks
from uavfl.reporting.ground import draw_surface
from uavfl.server.store.folder import RunFolder, StoredPlan

SHADES = ("#0072b2", "#e69f00")
MAX_NAMED_VILLAGES = 12
LABEL_GAP = 0.06  # Of the map's width.


def last_segments(folder: RunFolder, rounds: int) -> dict[int, StoredPlan]:
    """Return the plans of the last whole flight in these rounds, or else of the first one so far.

    A mast has no flight, and its last plan stands alone.
    """
    if (last := folder.last_plan()) is None:
        return {}
    if (updates := folder.settings.flight.updates) == 1 or not last[1].flies:
        return dict([last])
    first = max(min(rounds, last[0]) // updates - 1, 0) * updates + 1
    plans = {number: folder.plan(number) for number in range(first, min(first + updates, last[0] + 1))}
    return {number: plan for number, plan in plans.items() if plan} or dict([last])


def whole_flight(segments: list[StoredPlan]) -> StoredPlan:
    """Return consecutive plans as one. A device is silent in a round that it missed."""
    devices = np.unique(np.concatenate([plan.devices for plan in segments]))
    amplitudes = [np.zeros((len(devices), len(plan.zeta))) for plan in segments]
    for amplitude, plan in zip(amplitudes, segments, strict=True):
        amplitude[np.searchsorted(devices, plan.devices)] = plan.amplitude
    path = np.vstack([segments[0].path[:1], *(plan.path[1:] for plan in segments)])
    zeta = np.concatenate([plan.zeta for plan in segments])
    return StoredPlan(path, np.hstack(amplitudes), zeta, segments[0].flies, devices)


def heard_shares(segments: list[StoredPlan], site: Site, link: Link) -> Matrix:
    """Return each device's share of what each segment heard, on the mean gains: devices by segments.

    A digital uplink has no ζ, and there the shares are those of the power sent.
    """
    weights = np.zeros((len(site.ids), len(segments)))
    for column, plan in zip(weights.T, segments, strict=True):
        positions = site.positions[plan.devices]
        own = link_along(link, site, plan.devices, plan.path, flies=plan.flies)
        gains = own.mean(ground_squared(positions, plan.path))
        if plan.beams is not None:
            gains = own.prior(positions, plan.path).expected().gains(plan.beams)
        heard = plan.amplitude * gains @ plan.zeta if plan.zeta.any() else (plan.amplitude**2).sum(axis=1)
        column[plan.devices] = np.abs(heard)
    return weights / weights.sum(axis=0).clip(min=np.finfo(float).tiny)


def segment_map(route: maps.Route, segments: dict[int, StoredPlan], folder: RunFolder) -> Sheet:
    """Draw the numbered segments, and beneath them how strongly each heard each device."""
    figure, site, flight = canvas.new_figure(), route.site, folder.settings.flight
    numbers = [(number - 1) % flight.updates + 1 for number in segments]
    axes, height_in = maps.add_map(figure, maps.corners_of([route]))
    _draw_segments(axes, dict(zip(numbers, segments.values(), strict=True)))
    legend = maps.draw_devices(axes, site, route.is_heard) | maps.draw_start(axes, site)
    legend |= draw_surface(axes, site.surface)
    villages = _name_villages(axes, site)

    shares = heard_shares(list(segments.values()), site, Link(folder.settings.radio, flight.altitude_m))
    axes, bar = (
        add_axes(figure, height_in + 0.55, 1.4, 0, WIDTH_IN - 0.55),
        add_axes(figure, height_in + 0.55, 1.4, WIDTH_IN - 0.47, 0.08),
    )
    extent = (numbers[0] - 0.5, numbers[-1] + 0.5, len(site.ids), 0)
    rows = 100 * shares[np.argsort(site.villages, kind="stable")]
    image = axes.imshow(rows, "Purples", aspect="auto", interpolation="nearest", extent=extent, vmin=0)
    figure.colorbar(image, bar, label="Share of the segment (%)", ticks=round_ticks(4))
    sizes = np.bincount(site.villages)[: len(villages)]
    axes.set(xlabel="Segment", ylabel="Devices, by village")
    axes.set_yticks(sizes.cumsum() - sizes / 2, villages)
    axes.hlines(sizes.cumsum()[:-1], *extent[:2], color="#888888", linewidth=0.5)
    axes.xaxis.set_major_locator(round_ticks(7, integer=True))
    axes.grid(False)
    add_legend(figure, legend.items())
    return figure


def _draw_segments(axes: Axes, segments: dict[int, StoredPlan]) -> None:
    """Draw the segments in two shades by turns, and number those that there is room for."""
    labelled, gap_m = np.empty((0, 2)), LABEL_GAP * np.ptp(axes.get_xlim())
    for number, plan in segments.items():
        shade, middle = SHADES[number % 2], plan.path.mean(axis=0)
        axes.plot(*plan.path.T, color=shade, linewidth=1.6, solid_capstyle="butt")
        if (np.hypot(*(labelled - middle).T) > gap_m).all():
            label = axes.annotate(str(number), middle, (4, 3), textcoords="offset points")
            label.set_fontsize(mpl.rcParams["legend.fontsize"])
            label.set_path_effects([withStroke(linewidth=2, foreground=axes.get_facecolor())])
            labelled = np.vstack([labelled, middle])


def _name_villages(axes: Axes, site: Site) -> list[str]:
    """Put a letter beside each village, unless there are too many, and return the letters."""
    count = site.villages.max() + 1
    letters = [chr(ord("A") + village) for village in range(count if count <= MAX_NAMED_VILLAGES else 0)]
    for village, letter in enumerate(letters):
        members = site.positions[site.villages == village]
        place = (members[:, 0].min(), members[:, 1].mean())
        axes.annotate(letter, place, (-4, -3), textcoords="offset points", ha="right", fontweight="bold")
    return letters
