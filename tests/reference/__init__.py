"""R's values on a simulated table; README.md beside this file gives their provenance."""

import json
from pathlib import Path

import pandas as pd

import skicp
from skicp import models

TABLE = pd.read_csv(Path(__file__).parent / "table.csv")
VALUES = json.loads((Path(__file__).parent / "values.json").read_text())
X = TABLE[["x1", "x2", "g"]]


def response(name):
    if name == "right":
        return TABLE[["event", "time"]]
    if name == "late_entry":
        upper = TABLE["time"].where(TABLE["event"] == 1, float("inf"))
        return skicp.censored_response(TABLE["time"], upper, entry=TABLE["entry"])
    if name == "interval":
        return skicp.censored_response(TABLE["lower"], TABLE["upper"])
    return TABLE[name]


def case(name):
    """The unfitted model, y and weights of an entry under ``models``."""
    entry = VALUES["models"][name]
    model = getattr(models, entry["model"])(**entry["params"])
    return model, response(entry["response"]), TABLE["w"] if entry["sample_weight"] else None
