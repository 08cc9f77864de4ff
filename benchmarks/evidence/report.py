"""Tables and figures from finished runs."""

import math

import pandas as pd
from matplotlib.figure import Figure

from benchmarks.evidence.plan import ALPHA


def tabulate(runs, rows, across, outcomes):
    """Average each outcome, with a column for each value of ``across``, and count the runs.

    ``outcomes`` maps an outcome to its heading, in which ``{}`` stands for that value.
    """
    groups = runs.groupby(rows, sort=False)
    table = pd.DataFrame(index=groups.size().index)
    parts = {value: part.groupby(rows) for value, part in runs.groupby(across, sort=False)}
    for outcome, heading in outcomes.items():
        for value, part in parts.items():
            table[heading.format(value)] = part[outcome].mean()
    table["Runs"] = groups[across].agg(_count_runs)
    if runs["untested"].any():
        table["Fits with an untested set"] = groups["untested"].sum()
    return table


def _count_runs(labels):
    counts = labels.value_counts(sort=False)
    return str(counts.iloc[0]) if counts.nunique() == 1 else " / ".join(map(str, counts))


def write_table(table, stem):
    """Write a table for Sphinx's ``csv-table``, with its index as the first columns."""
    headings = [name if name == "n" else name.capitalize() for name in table.index.names]
    table.rename_axis(headings).to_csv(stem.with_suffix(".csv"), float_format="%.3f")


def panels(titles, columns=4, rows_each=1):
    """Return a figure, and for each title a stack of ``rows_each`` axes."""
    columns = min(columns, len(titles))
    bands = math.ceil(len(titles) / columns)
    figure = Figure(figsize=(1 + 2.6 * columns, 0.7 + 2 * bands * rows_each), layout="constrained")
    grid = figure.subplots(bands * rows_each, columns, squeeze=False, sharey="row")
    stacks = [stack for band in grid.reshape(bands, rows_each, columns) for stack in band.T]
    for stack, title in zip(stacks, titles, strict=False):
        stack[0].set_title(title, fontsize="medium")
    for stack in stacks[len(titles) :]:
        for axes in stack:
            axes.remove()
    return figure, dict(zip(titles, stacks, strict=False))


def draw_means(axes, runs, x, outcome, label):
    """Draw each method's mean outcome against ``x``, with two standard errors."""
    for method, part in runs.groupby("method", sort=False):
        groups = part[outcome].astype(float).groupby(part[x])
        means = groups.mean()
        axes.errorbar(means.index, means, 2 * groups.sem().fillna(0), marker=".", label=method)
    ticks = sorted(runs[x].unique())
    axes.set(xscale="log", xlabel=x)
    axes.set_xticks(ticks, ticks, fontsize="small")
    axes.minorticks_off()
    if axes.get_subplotspec().is_first_col():
        axes.set_ylabel(label)


def draw_error_rate(axes, runs, x, outcome, label):
    """Draw the rates of an error beside the level that was promised."""
    draw_means(axes, runs, x, outcome, label)
    axes.axhline(ALPHA, color="grey", linestyle=":", label="nominal level")


def save_figure(figure, stem):
    """Write a figure, with one legend for all its panels."""
    entries = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=6, frameon=False)
    figure.savefig(stem.with_suffix(".png"), dpi=110)
