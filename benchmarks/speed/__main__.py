"""Measure each speed target, and print its ratio. Run nothing else meanwhile."""

import argparse
import csv
import os
import platform
from pathlib import Path

from benchmarks.speed import scale, searches, single_fits

TABLES = Path(__file__).parents[2] / "doc" / "performance"

BENCHMARKS = {
    "support2": searches.support2,
    "linear": searches.linear,
    "families": searches.families,
    "single_fits": single_fits.single_fits,
    "million_sets": scale.million_sets,
    "two_workers": scale.two_workers,
    "cost_law": scale.cost_law,
    "million_rows": scale.million_rows,
    "forest": searches.forest,
}


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"all by default: {', '.join(BENCHMARKS)}")
    parser.add_argument("--save", action="store_true", help="replace the manual's tables")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(BENCHMARKS):
        parser.error(f"no benchmark {', '.join(unknown)}; choose from {', '.join(BENCHMARKS)}")

    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores")
    for name in arguments.names or BENCHMARKS:
        rows = []
        for result in BENCHMARKS[name]():
            verdict = result.target and f"{result.target}: {'met' if result.met else 'missed'}"
            rows.append([result.work, result.measured, result.ratio, verdict])
            print(" | ".join(filter(None, rows[-1])), flush=True)
        if arguments.save:
            TABLES.mkdir(exist_ok=True)
            with (TABLES / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
                csv.writer(file, lineterminator="\n").writerows(rows)


if __name__ == "__main__":
    main()
