"""Predict heart disease in each of four hospitals from the other three.

The folder holds heart.csv: the four processed files of the UCI Heart Disease data (Janosi,
Steinbrunn, Pfisterer and Detrano, 1989), with their usual column names and a column `hospital`.
"""

import argparse
from pathlib import Path

import pandas as pd
from sklearn.metrics import log_loss, roc_auc_score

from benchmarks.evidence.prediction import fit_methods
from skicp.models import BinaryRegressor

# The other columns are missing for most patients of some hospital.
FEATURES = ["age", "sex", "cp", "trestbps", "restecg", "thalach", "exang", "oldpeak"]
TABLE = Path(__file__).parents[1] / "doc" / "evidence" / "heart.csv"


def held_out_scores(rows):
    X = rows[FEATURES].astype({"cp": "category", "restecg": "category"})
    y, scores = rows["num"] > 0, {"Log loss": {}, "AUC": {}}
    for hospital in rows["hospital"].unique():
        new = rows["hospital"] == hospital
        methods = fit_methods(BinaryRegressor(), X[~new], y[~new], rows["hospital"][~new])
        risks = {name: fitted.predict_proba(X[new])[:, 1] for name, fitted in methods.items()}
        for measure, score in (("Log loss", log_loss), ("AUC", roc_auc_score)):
            scores[measure][hospital] = {name: score(y[new], risk) for name, risk in risks.items()}
    tables = {measure: pd.DataFrame(values) for measure, values in scores.items()}
    with_means = {name: table.assign(mean=table.mean(axis=1)).T for name, table in tables.items()}
    return pd.concat(with_means, names=["Measure", "Held out"])


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.heart", description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--save", action="store_true", help="replace the manual's table")
    arguments = parser.parse_args()
    rows = pd.read_csv(arguments.folder / "heart.csv", na_values={"trestbps": 0})
    rows = rows.dropna(subset=FEATURES)
    table = held_out_scores(rows)
    print(f"{len(rows)} patients are complete in {len(FEATURES)} features.")
    print(table.round(3).to_string())
    if arguments.save:
        table.to_csv(TABLE, float_format="%.3f")


if __name__ == "__main__":
    main()
