"""Make a site from a scene of Sionna RT: gains.npz by ray tracing, with heights.tif and devices.csv.

    pip install sionna-rt rasterio
    python examples/trace_gains.py etoile paris

It does not import uavfl, so it can run in an environment of its own. The scene's ground must be flat, at 0.
"""

import argparse
from pathlib import Path

import mitsuba as mi
import numpy as np
import rasterio
import sionna.rt as rt

CELL_M, SPACING_M, DEVICE_HEIGHT_M, SKY_M = 2, 20, 1.5, 2000.0


def grid(side_m: float, step_m: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the centres of a square's cells, east and north, with the rows from the south."""
    axis = np.arange(step_m / 2, side_m, step_m) - side_m / 2
    return np.meshgrid(axis, axis)


def surface_m(scene: rt.Scene, east: np.ndarray, north: np.ndarray) -> np.ndarray:
    """Return the height at which a ray from the sky meets the scene."""
    rays = mi.Ray3f(mi.Point3f(east.ravel(), north.ravel(), SKY_M), mi.Vector3f(0, 0, -1))
    return (SKY_M - scene.mi_scene.ray_intersect(rays).t.numpy()).clip(min=0).round(1).reshape(east.shape)


def sees(scene: rt.Scene, device: np.ndarray, servers: np.ndarray) -> np.ndarray:
    """Return which servers a device has a line of sight to."""
    ranges_m = np.linalg.norm(servers - device, axis=1)
    rays = mi.Ray3f(mi.Point3f(*device.tolist()), mi.Vector3f(*((servers - device).T / ranges_m).copy()))
    rays.maxt = mi.Float(ranges_m)
    return ~scene.mi_scene.ray_test(rays).numpy()


def traced_db(scene: rt.Scene, device: np.ndarray, options: argparse.Namespace) -> np.ndarray:
    """Return a device's power gain to each cell of the grid, north by east."""
    scene.add(rt.Transmitter("device", position=device.tolist()))
    radio_map = rt.RadioMapSolver()(
        scene,
        center=[*options.centre, options.altitude_m],
        orientation=[0, 0, 0],
        size=[options.side_m] * 2,
        cell_size=[SPACING_M] * 2,
        samples_per_tx=options.rays,
        max_depth=4,
        diffraction=True,
        refraction=False,  # The scenes' buildings are hollow, so a ray would pass through one too easily.
    )
    scene.remove("device")
    with np.errstate(divide="ignore"):  # Where no ray arrives, the gain is minus infinity.
        return 10 * np.log10(radio_map.path_gain.numpy()[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scene", help="a scene of Sionna's, such as etoile or florence, or your own XML file")
    parser.add_argument("out", type=Path, help="the folder to write")
    parser.add_argument("--devices", type=Path, help="a table of x,y,height_m; by default 20 in the streets")
    parser.add_argument("--altitude-m", type=float, default=100)
    parser.add_argument("--side-m", type=int, default=600, help=f"a multiple of {SPACING_M}")
    parser.add_argument(
        "--centre", type=float, nargs=2, default=[0, 0], help="the site's origin in the scene"
    )
    parser.add_argument("--carrier-hz", type=float, default=2.4e9)
    parser.add_argument("--rays", type=int, default=2_000_000, help="from each device")
    options = parser.parse_args()

    scene = rt.load_scene(getattr(rt.scene, options.scene, options.scene))
    scene.frequency = options.carrier_hz
    scene.tx_array = scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    options.out.mkdir(parents=True, exist_ok=True)

    east, north = grid(options.side_m, CELL_M)
    origin = np.array([*options.centre, 0])
    heights_m = surface_m(scene, east + origin[0], north + origin[1])
    transform = rasterio.Affine(CELL_M, 0, -options.side_m / 2, 0, -CELL_M, options.side_m / 2)
    shape = {"width": len(east), "height": len(east), "count": 1, "dtype": "float32"}
    with rasterio.open(options.out / "heights.tif", "w", transform=transform, **shape) as file:
        file.write(heights_m[::-1], 1)

    if options.devices:
        devices = np.loadtxt(options.devices, delimiter=",", skiprows=1, ndmin=2)
    else:
        is_street = (heights_m < 0.5) & (np.maximum(abs(east), abs(north)) < options.side_m / 2 - SPACING_M)
        streets = np.column_stack([east[is_street], north[is_street], 0 * east[is_street] + DEVICE_HEIGHT_M])
        devices = np.random.default_rng(0).choice(streets, 20, replace=False)
    np.savetxt(options.out / "devices.csv", devices, "%.10g", ",", header="x,y,height_m", comments="")

    east, north = grid(options.side_m, SPACING_M)
    servers = np.column_stack([east.ravel(), north.ravel(), np.full(east.size, options.altitude_m)])
    devices, servers = devices + origin, servers + origin
    np.savez_compressed(
        options.out / "gains.npz",
        gain_db=[traced_db(scene, device, options) for device in devices],
        east_m=east[0],
        north_m=north[:, 0],
        altitude_m=options.altitude_m,
        clear=[sees(scene, device, servers).reshape(east.shape) for device in devices],
    )


if __name__ == "__main__":
    main()
