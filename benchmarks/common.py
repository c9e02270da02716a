"""What the benchmarks of whole runs share."""

import argparse
import subprocess
import sys
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]


def parser(description: str | None) -> argparse.ArgumentParser:
    """Return a parser that knows where MNIST is."""
    result = argparse.ArgumentParser(description=description)
    result.add_argument("--data-dir", default="", help="the setting data.dir; by default the user's cache")
    return result


def run_parts(description: str | None, parts: Mapping[str, Callable[[str], None]]) -> None:
    """Call each part of a benchmark with the folder of MNIST, or only the part that `--only` names."""
    arguments = parser(description)
    arguments.add_argument("--only", choices=parts)
    options = arguments.parse_args()
    for name in [options.only] if options.only else parts:
        parts[name](options.data_dir)


def start_uavfl(
    *arguments: object, settings: Mapping[str, Any], checkout: Path = ROOT
) -> "subprocess.Popen[bytes]":
    """Start a checkout's command line, showing nothing of it."""
    sets = [f"--set={key}={value}" for key, value in settings.items()]
    command = [sys.executable, "-m", "uavfl", *map(str, arguments), *sets]
    return subprocess.Popen(command, cwd=checkout, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)


def wait_for(process: "subprocess.Popen[bytes]") -> None:
    """Wait for a command, and end the benchmark if it fails."""
    _, errors = process.communicate()
    if process.returncode:
        sys.exit(errors.decode()[-2000:])


def print_table(header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """Print a Markdown table."""
    names = list(header)
    for row in [names, ["---"] * len(names), *rows]:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()
