"""Whole backtests, and their ratios to the peers in the same process."""

import varxl

from . import league, peers
from .jobs import HIERARCHICAL, LAGS, PAPER, load, simulated, sizes, timed

JOBS = sizes(["simulated", "medium", "large"])


def ratio_to_yardstick(job, call):
    (ours, _), (theirs, _) = timed(call), timed(lambda: peers.yardstick(job))
    return ours / theirs


class Backtests:
    params = (sizes([*JOBS, "100x1000"]), sizes([*PAPER, *HIERARCHICAL, "sectors", "auto"], 2))
    param_names = ("job", "model")
    number, repeat, rounds, warmup_time = 1, (1, 3, 10.0), 1, 0

    def setup(self, job, model):
        self.job = load(job)
        self.model = self.job.model(model)

    def time_backtest(self, job, model):
        self.job.backtest(self.model)

    def peakmem_backtest(self, job, model):
        self.job.backtest(self.model)

    def track_iterations(self, job, model):
        return self.job.backtest(self.model).iterations

    track_iterations.unit = "iterations"


class Yardstick:
    params = (JOBS, Backtests.params[1])
    param_names = ("job", "model")
    unit = "ratio"
    setup = Backtests.setup

    def track_ratio(self, job, model):
        return ratio_to_yardstick(self.job, lambda: self.job.backtest(self.model))


class Together:
    params = (JOBS[:2],)
    param_names = ("job",)
    unit = "ratio"

    def setup(self, job):
        self.job = load(job)

    def track_six_penalties(self, job):
        models = [self.job.model(name) for name in PAPER]
        return ratio_to_yardstick(self.job, lambda: [self.job.backtest(model) for model in models])

    def track_twelve_models(self, job):
        return ratio_to_yardstick(self.job, lambda: compare_twelve(self.job))


def compare_twelve(job):
    models = varxl.standard_models(LAGS, standardize=False)
    return varxl.compare(models, job.y, job.x, t1=job.t1, t2=job.t2, scale_errors=False)


def long_auto():
    """Seconds for AutoVARXL on 20 monthly series of 65 years."""
    table = league.panels()["us_monthly"].table.iloc[:, :20]
    return timed(lambda: varxl.AutoVARXL(13).fit(table))[0]


def all_pairs():
    """Seconds for Granger tests among 100 series of 500 rows."""
    y = simulated(500, 100).y
    return timed(lambda: varxl.granger(y, p=LAGS))[0]


IN_YARDSTICKS = {"granger, 100 series": all_pairs, "AutoVARXL(13), long": long_auto}


class OtherJobs:
    params, param_names, unit = (sizes(list(IN_YARDSTICKS)),), ("job",), "medium yardsticks"

    def setup(self, job):
        self.medium = load("medium")
        if IN_YARDSTICKS[job] is long_auto:
            league.folder()  # asv skips only from here

    def track_ratio(self, job):
        return IN_YARDSTICKS[job]() / timed(lambda: peers.yardstick(self.medium))[0]


class Adelie:
    params = (JOBS[:2],)
    param_names = ("job",)
    unit = "times faster"

    def setup(self, job):
        if not peers.ADELIE_PYTHON.exists():
            raise NotImplementedError("run `make adelie` first")
        self.job = load(job)

    def track_speedup(self, job):
        ours, _ = timed(lambda: self.job.backtest(self.job.model("lag")))
        return peers.adelie_lag(self.job)[0] / ours


class Threads:
    params = (JOBS, sizes(PAPER))
    param_names = ("job", "model")
    unit = "times faster"
    setup = Backtests.setup

    def track_speedup_on_two(self, job, model):
        one, _ = timed(lambda: self.job.backtest(self.model))
        two, _ = timed(lambda: self.job.backtest(self.job.model(model, n_jobs=2)))
        return one / two
