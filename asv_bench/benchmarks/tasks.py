"""Forecasting tasks in the manner of fev-bench, and their scores. `replication/` uses this too."""

import os
import time
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd

import varxl

WIDTHS = (0.2, 0.4, 0.6, 0.8)  # of the intervals whose ends are the deciles


def folder():
    """`VARXL_TASKS`, or else `tasks` beside the data. NotImplementedError makes asv skip."""
    beside = Path(os.environ.get("VARXL_DATA", "unset"), "../tasks")
    if not ((path := Path(os.environ.get("VARXL_TASKS") or beside)) / "tasks.toml").exists():
        raise NotImplementedError("the folder of tasks was not found; set VARXL_TASKS")
    return path


def settings():
    return tomllib.loads((folder() / "tasks.toml").read_text())


def cases(task, every=1):
    """Each (window, history, x, actual). In `actual`, the series that are not scored are empty."""
    table = pd.read_csv(folder() / task["file"], index_col=0, parse_dates=True).astype(float)
    table.columns = pd.MultiIndex.from_tuples(name.rpartition("|")[::2] for name in table)
    y, known, past = (
        table.loc[:, table.columns.isin(task[role], 1)] for role in ("targets", "known", "past")
    )
    steps, stride, count = task["steps"], task["stride"], task["windows"]
    ends = pd.Series(len(y), y.columns)
    if task.get("own_ends"):
        ends = y.reset_index(drop=True).apply(pd.Series.last_valid_index) + 1
    firsts = ends - steps - stride * (count - 1)
    if "first_cutoff" in task:
        firsts[:] = len(y[: task["first_cutoff"]])
    for window in range(count - 1, -1, -every):
        origins = firsts + window * stride
        for origin in origins[(origins > 0) & (origins + steps <= ends)].unique():
            history = y[:origin].dropna(axis=1, thresh=3)
            x = pd.concat([known[: origin + steps], past[:origin]], axis=1)
            x = x.loc[:, x[:origin].count() >= 3]
            actual = y[origin:][:steps].mul(np.where(origins == origin, 1, np.nan))
            if actual[history.columns].count().any():
                yield window, history, x if x.size else None, actual[history.columns]


def score(task, every=1, **options):
    """The scaled quantile loss at the deciles, the coverage of 80% intervals, and CPU seconds."""
    losses, hits, seconds = {}, {}, 0.0
    for window, history, x, actual in cases(task, every):
        start = time.process_time()
        fit = varxl.Forecaster(**options).fit(history, x)
        steps = len(actual) + len(history[history.last_valid_index() :]) - 1
        bands = {width: fit.forecast_interval(steps, level=width) for width in WIDTHS}
        seconds += time.process_time() - start
        deciles = {0.5: bands[0.8].forecast}
        for width, band in bands.items():
            deciles |= {(1 - width) / 2: band.lower, (1 + width) / 2: band.upper}
        scale = history.diff(task["season"]).abs().mean().replace(0, np.nan)
        errors = {
            level: (actual - each[-len(actual) :].to_numpy()) / scale
            for level, each in deciles.items()
        }
        loss = sum(2 * each * (level - (each < 0)) for level, each in errors.items()) / len(errors)
        inside = (errors[min(errors)] >= 0) & (errors[max(errors)] <= 0)
        losses.setdefault(window, []).append(loss)
        hits.setdefault(window, []).append(inside.astype(float).where(loss.notna()))
    return {"SQL": _mean(losses), "coverage": _mean(hits), "seconds": seconds}


def _mean(by_window):
    """Over the cells of each variable, then over the variables, then over the windows."""
    means = []
    for parts in by_window.values():
        cells = pd.concat(parts)
        means.append(
            (cells.sum().groupby(level=1).sum() / cells.count().groupby(level=1).sum()).mean()
        )
    return float(np.mean(means))
