"""An array's gain in every direction, with the devices' directions on top."""

import numpy as np
from matplotlib.patches import Circle

from uavfl.channel.antennas import rays
from uavfl.reporting import canvas
from uavfl.reporting.canvas import WIDTH_IN, Sheet, add_axes, add_legend, round_ticks
from uavfl.server.store.folder import RunFolder, StoredPlan

PIXELS = 161
RANGE_DB = 25
SIDE_IN = WIDTH_IN - 0.55


def strongest_slot(plan: StoredPlan) -> int:
    """Return the slot, from 0, that counts most in the sum."""
    return int(np.abs(plan.zeta).argmax())


def gains_db(beam: np.ndarray, east: np.ndarray, north: np.ndarray) -> np.ndarray:
    """Return |fᴴa|² for these parts of the unit vector from the server. Beyond the rim, it is the rim's."""
    down = np.sqrt((1 - east**2 - north**2).clip(min=1e-12))
    gains = np.abs(rays(np.stack([east, north], axis=-1) / down[..., None], 1, len(beam)) @ beam.conj()) ** 2
    return np.asarray(10 * np.log10(gains + 1e-30))


def beam_pattern(plan: StoredPlan, folder: RunFolder) -> Sheet:
    """Draw the beam of a plan's strongest slot, as seen from above."""
    slot, figure = strongest_slot(plan), canvas.new_figure()
    beam, steps = np.asarray(plan.beams)[slot], np.linspace(-1, 1, PIXELS)
    axes, bar = add_axes(figure, 0, SIDE_IN, 0, SIDE_IN), add_axes(figure, 0, SIDE_IN, SIDE_IN + 0.08, 0.08)
    most_db, pattern = 10 * np.log10(len(beam)), gains_db(beam, *np.meshgrid(steps, steps))
    image = axes.imshow(
        pattern, "Purples", origin="lower", extent=(-1, 1, -1, 1), vmin=most_db - RANGE_DB, vmax=most_db
    )
    image.set_clip_path(axes.add_patch(Circle((0, 0), 1, fill=False, edgecolor="#888888", linewidth=0.6)))
    figure.colorbar(image, bar, label="Gain over one antenna (dB)", ticks=round_ticks(6))
    offsets = folder.site.positions[plan.devices] - plan.path[slot + 1]
    directions = offsets / np.hypot(np.hypot(*offsets.T), folder.settings.flight.altitude_m)[:, None]
    dots = axes.scatter(
        directions[:, 0], directions[:, 1], s=14, color="#e69f00", edgecolor="black", linewidth=0.5
    )
    axes.set(xlabel="Direction cosine, east", ylabel="Direction cosine, north")
    axes.set(xlim=(-1.05, 1.05), ylim=(-1.05, 1.05), xticks=[-1, 0, 1], yticks=[-1, 0, 1])
    axes.grid(False)
    add_legend(figure, [("Devices", dots)])
    return figure
