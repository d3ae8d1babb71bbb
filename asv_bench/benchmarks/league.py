"""Real panels, and how a forecaster is scored on them. `replication/` uses this too."""

import os
import time
import tomllib
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import varxl


class Panel(NamedTuple):
    table: pd.DataFrame
    steps: int
    origins: list[int]
    season: int  # for the peers, which must be told

    def run(self, forecast):
        """Call `forecast(history, steps)` at each origin: (n, 3, steps, k), and the seconds."""
        with threadpool_limits(1):
            start = time.perf_counter()
            made = [forecast(self.table[:origin], self.steps) for origin in self.origins]
        return np.array(made), time.perf_counter() - start

    def scores(self, made):
        """Each series' mean absolute error, Winkler score and coverage at 90%."""
        actual = np.array([self.table[origin:][: self.steps] for origin in self.origins])
        middle, lower, upper = made.swapaxes(0, 1)
        miss = np.abs(actual - actual.clip(lower, upper))
        cells = {
            "error": abs(actual - middle),
            "interval": upper - lower + 20 * miss,
            "coverage": miss == 0,
        }
        return pd.DataFrame(
            {name: each.mean(axis=(0, 1)) for name, each in cells.items()}, self.table.columns
        )


def folder():
    """`VARXL_LEAGUE`, or else `league` beside the data. NotImplementedError makes asv skip."""
    path = Path(
        os.environ.get("VARXL_LEAGUE") or Path(os.environ.get("VARXL_DATA", "unset"), "../league")
    )
    if not (path / "panels.toml").exists():
        raise NotImplementedError("the league's folder was not found; set VARXL_LEAGUE")
    return path


def panels():
    found = {}
    for name, setting in tomllib.loads((folder() / "panels.toml").read_text()).items():
        table = pd.read_csv(folder() / f"{name}.csv", index_col=0)
        if table.index.name == "date":
            table.index = pd.DatetimeIndex(table.index)
        last, stride = len(table) - setting["steps"], setting["stride"]
        origins = [last - stride * back for back in range(setting["origins"])]
        found[name] = Panel(table, setting["steps"], origins, setting["season"])
    return found


def ours(**settings):
    def forecast(history, steps):
        result = varxl.Forecaster(**settings).forecast_interval(history, steps=steps)
        return result.forecast, result.lower, result.upper

    return forecast


def auto_ets(season):
    """statsforecast's AutoETS, series by series; inside MSTL where the season is long."""
    try:
        from statsforecast.models import MSTL, AutoETS
    except ImportError:
        raise NotImplementedError("statsforecast is not installed") from None

    def forecast(history, steps):
        model = MSTL(season) if season > 24 else AutoETS(season)
        made = [model.forecast(series, steps, level=[90]) for series in history.to_numpy(float).T]
        return [np.transpose([each[key] for each in made]) for key in ("mean", "lo-90", "hi-90")]

    return forecast
