"""True and false causes on the light tunnel, a device whose causal graph is known.

The folder holds light_tunnel.csv.gz, with a column `experiment`, and light_tunnel_edges.csv, with
the columns `cause` and `effect`: an extract of lt_interventions_standard_v1 from Gamella, Peters
and Bühlmann (2025), which the causalchamber package downloads.
"""

import argparse
import warnings
from pathlib import Path

import pandas as pd

from skicp import TramICPSelector
from skicp.models import NormalLinearRegressor

COLOURS = ["red", "green", "blue"]
EXPERIMENTS = ["reference", "red_mid", "green_mid", "blue_mid"]
TOLERANCES = (0, 0.005, 0.01, 0.02, 0.03, 0.05, 0.1, 0.2)
TABLE = Path(__file__).parents[1] / "doc" / "evidence" / "light_tunnel.csv"


def paths(rows, edges):
    """For each sensor, its true causes and its tolerance path; all other columns are candidates."""
    for sensor, causes in edges.groupby("effect")["cause"]:
        X = rows.drop(columns=["experiment", sensor])
        with warnings.catch_warnings(action="ignore"):
            selector = TramICPSelector(NormalLinearRegressor(), verbose=False)
            selector.fit(X, rows[sensor], env=rows["experiment"])
        yield set(causes), selector.tolerance_path()


def count_claims(found, tolerance):
    counts = dict.fromkeys(["True causes", "False causes", "Sensors with every set rejected"], 0)
    for causes, path in found:
        step = path[path["upper"] >= tolerance].iloc[0]
        counts["True causes"] += len(causes.intersection(step["selected"]))
        counts["False causes"] += len(set(step["selected"]) - causes)
        counts["Sensors with every set rejected"] += step["status"] == "all_rejected"
    return counts


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.light_tunnel", description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--save", action="store_true", help="replace the manual's table")
    arguments = parser.parse_args()
    rows = pd.read_csv(arguments.folder / "light_tunnel.csv.gz")
    rows = rows[rows["experiment"].isin(EXPERIMENTS)]
    edges = pd.read_csv(arguments.folder / "light_tunnel_edges.csv")

    lines = {}
    for sample in (rows, rows.groupby("experiment").head(1000)):
        found = list(paths(sample, edges))
        counts = pd.DataFrame({f"{t:g}": count_claims(found, t) for t in TOLERANCES})
        lines[f"{len(sample):,}"] = counts
    table = pd.concat(lines, names=["Rows", "Tolerance"])
    print(f"The experiments shift {edges['cause'].isin(COLOURS).sum()} true causes.")
    print(table.to_string())
    if arguments.save:
        table.to_csv(TABLE)


if __name__ == "__main__":
    main()
