"""Buildings and hills under a flight, and who is in sight along it."""

import base64
import io
import math

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.image import imsave
from matplotlib.patches import Patch

from uavfl.channel.link import Link
from uavfl.channel.propagation import believed, link_along
from uavfl.channel.site import Site
from uavfl.channel.surface import Surface
from uavfl.core.arrays import Matrix
from uavfl.reporting.canvas import round_ticks
from uavfl.server.store.folder import StoredPlan

MOST_CELLS = 600  # Along a side of the picture.
DARKEST = 0.55  # Paths and devices must stand out against it.
IN_SIGHT, BLOCKED = "#2f6f4f", "#ececec"
UNKNOWN = (0.9, 0.6, 0.0, 0.3)


def sight_along(plan: StoredPlan, site: Site, link: Link) -> Matrix | None:
    """Return whether each device sees the server in each slot, if the run had a map."""
    if site.surface is None:
        return None
    on_map = Link(believed(link.radio, "map"), link.altitude_m)
    return link_along(on_map, site, np.arange(len(site.ids)), plan.path, flies=plan.flies).sight


def draw_surface(axes: Axes, surface: Surface | None) -> dict[str, Artist]:
    """Shade a map by height, and return its entry in the legend, with the credit for its data."""
    if surface is None:
        return {}
    shades, span_m = _shades(surface)
    axes.imshow(shades, origin="lower", extent=surface.extent_m, aspect="auto", zorder=0.5)
    legend: dict[str, Artist] = {
        f"height (darkest: {span_m:.0f} m or more)": Patch(color="black", alpha=DARKEST, linewidth=0)
    }
    if np.isnan(surface.heights_m).any():
        legend["no height known"] = Patch(color=UNKNOWN, linewidth=0)
    return legend | ({surface.credit: Patch(visible=False)} if surface.credit else {})


def draw_sight(axes: Axes, in_sight: Matrix) -> dict[str, Artist]:
    """Draw a row for each device, which is dark in the slots in which it sees the server."""
    devices, slots = in_sight.shape
    extent, colours = (0.5, slots + 0.5, devices - 0.5, -0.5), ListedColormap([BLOCKED, IN_SIGHT])
    axes.imshow(in_sight, colours, aspect="auto", interpolation="nearest", extent=extent, vmin=0, vmax=1)
    axes.set(xlabel="Slot", ylabel="Device", xlim=(0, slots + 1))
    axes.xaxis.set_major_locator(round_ticks(7, integer=True))
    axes.yaxis.set_major_locator(round_ticks(4, integer=True))
    axes.grid(False)
    return {"device in sight": Patch(color=IN_SIGHT)}


def data_url(surface: Surface) -> str:
    """Return the shaded map as a picture that a page can hold."""
    imsave(stream := io.BytesIO(), _shades(surface)[0], format="png", origin="lower")
    return "data:image/png;base64," + base64.b64encode(stream.getvalue()).decode()


def _shades(surface: Surface) -> tuple[Matrix, float]:
    """Return black pixels that are the more opaque the higher they lie, and the height of the darkest."""
    stride = math.ceil(max(surface.heights_m.shape) / MOST_CELLS)
    heights_m = surface.filled_m[::stride, ::stride]
    heights_m = heights_m - heights_m.min()
    span_m = max(float(np.quantile(heights_m, 0.99)), 1)  # A few towers would leave the rest pale.
    pixels = np.zeros((*heights_m.shape, 4))
    pixels[..., 3] = DARKEST * (heights_m / span_m).clip(max=1)
    pixels[np.isnan(surface.heights_m[::stride, ::stride])] = UNKNOWN
    return pixels, span_m
