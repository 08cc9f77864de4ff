"""Measure times, and their ratios to peers. Run nothing else meanwhile."""

import argparse
import csv
import importlib
import os
import pkgutil
import platform
from pathlib import Path

TABLES = Path(__file__).parents[2] / "doc" / "performance"

MODULES = [
    importlib.import_module(f"benchmarks.speed.{module.name}")
    for module in pkgutil.iter_modules([str(Path(__file__).parent)])
    if module.name != "__main__"
]
BENCHMARKS = {
    name: benchmark
    for module in MODULES
    for name, benchmark in getattr(module, "BENCHMARKS", {}).items()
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
            rows.append([result.work, result.measured, result.ratio])
            print(" | ".join(filter(None, rows[-1])), flush=True)
        if arguments.save:
            TABLES.mkdir(exist_ok=True)
            with (TABLES / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
                csv.writer(file, lineterminator="\n").writerows(rows)


if __name__ == "__main__":
    main()
