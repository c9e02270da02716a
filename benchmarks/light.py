"""A whole light round, inline: beside a plain PyTorch loop, with a user's scheme, and in a long run."""

import tempfile
from itertools import product
from pathlib import Path
from statistics import median, quantiles
from typing import Any

import uavfl
from benchmarks.common import print_table, run_parts, start_uavfl, wait_for
from benchmarks.round import baseline_seconds
from uavfl.server.store.folder import RunFolder

SETTINGS = {
    **{"train.model": "mlp", "train.batch-size": 32, "strategy": "static"},
    **{"engine": "inline", "eval-every": 10**6},
}
LONG_ROUNDS = 6000


class Nothing(uavfl.Scheme):
    """Every method is a user's own, and does what the plain scheme does."""

    def encode(self, update: Any, device: Any) -> Any:
        return update

    def plan(self, problem: uavfl.Problem) -> uavfl.Plan:
        return super().plan(problem)

    def decode(self, received: Any, server: Any) -> Any:
        return received.mean


def run(settings: dict[str, Any]) -> tuple[list[float], float]:
    """Return the seconds of each round that evaluates nothing, and the megabytes that the folder takes."""
    with tempfile.TemporaryDirectory() as folder:
        wait_for(start_uavfl("run", "paper-iid", "--out", folder, settings=SETTINGS | settings))
        seconds = [row["round_seconds"] for row in RunFolder(Path(folder)).rows()[:-1]]
        return seconds, sum(file.stat().st_blocks for file in Path(folder).rglob("*")) * 512 / 1e6


def against_a_loop(data_dir: str) -> None:
    timings: dict[str, list[float]] = {}
    for _ in range(3):
        for batched in ("true", "false"):
            seconds, _ = run({"train.batched": batched, "data.dir": data_dir, "rounds": 100})
            timings.setdefault(f"uavfl, `train.batched` = {batched}", []).append(median(seconds))
        for threads, step in product("12", ("foreach", "fused")):
            seconds = baseline_seconds("plain_loop", data_dir, "mlp", "32", step, OMP_NUM_THREADS=threads)
            timings.setdefault(f"Plain loop, {threads} threads, {step} SGD", []).append(median(seconds))
    best = min(median(turns) for name, turns in timings.items() if name.startswith("Plain"))
    rows = (
        [name, f"{1000 * median(turns):.1f}", f"{median(turns) / best:.2f}"]
        for name, turns in timings.items()
    )
    print_table(["", "ms a round", "Over the best plain loop"], rows)


def with_a_scheme(data_dir: str) -> None:
    """The turns are short and in one process, since a machine's speed drifts by more than a scheme costs."""

    def seconds(scheme: str) -> float:
        own = {"train.batched": True, "data.dir": data_dir, "rounds": 20, "scheme.name": scheme}
        with tempfile.TemporaryDirectory() as folder:
            result = uavfl.run("paper-iid", SETTINGS | own, out=folder, report=False, progress=False)
            return median(row["round_seconds"] for row in result.metrics)

    low, middle, high = quantiles(seconds("benchmarks.light:Nothing") / seconds("plain") for _ in range(21))
    print(f"With a scheme that does nothing, a round takes {middle:.3f} times as long.")
    print(f"Half of the turns gave {low:.3f} to {high:.3f}.")


def over_a_long_run(data_dir: str) -> None:
    seconds, megabytes = run({"train.batched": True, "data.dir": data_dir, "rounds": LONG_ROUNDS})
    first, last = median(seconds[:500]), median(seconds[-500:])
    print(f"Of {LONG_ROUNDS:,} rounds, the last 500 take {last / first:.2f} times as long as the first 500.")
    print(f"The folder takes {megabytes:.0f} MB.")


def main() -> None:
    parts = {"round": against_a_loop, "scheme": with_a_scheme, "long": over_a_long_run}
    run_parts(__doc__, parts)


if __name__ == "__main__":
    main()
