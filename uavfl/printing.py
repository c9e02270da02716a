"""Results on standard output."""

import json
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from uavfl.planning import PlanResult


def show_result(folder: Path) -> None:
    """Print the summary table of a run or a study, and where its files are."""
    from uavfl.reporting import print_summary
    from uavfl.study_folder import open_folder

    print_summary(open_folder(folder))
    print(f"Results: {folder}\nReport:  {folder / 'report.html'}")


def show_plan(result: "PlanResult", as_json: bool, saved: list[str]) -> None:
    """Print a plan in full as JSON, or else in a few lines."""
    from server.folder import plain

    if as_json:
        print(json.dumps(vars(result), default=plain))
        return
    length_m = ((result.path[1:] - result.path[:-1]) ** 2).sum(axis=1) ** 0.5
    print(
        f"{result.strategy}: error {result.flown_nmse_db:.2f} dB with N = {len(result.zeta)}, "
        f"{length_m.sum():,.0f} m flown on {result.uav_energy_j / 1000:,.1f} kJ, "
        f"planned in {result.seconds:.2f} s"
    )
    for file in saved:
        print(f"Saved {file}")
