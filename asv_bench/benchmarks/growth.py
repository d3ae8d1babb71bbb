"""Time and memory as one dimension grows, from the large job's size to ten times it.

As a script, it prints the paths' table.
"""

import multiprocessing
import resource

import varxl

from .jobs import simulated, sizes, timed

LARGE = {"rows": 195, "k": 40, "m": 128, "p": 4, "grid": 10}
CASES = {
    "large": {},
    "series x3": {"k": 120, "m": 384},
    "series x10": {"k": 400, "m": 1280},
    "rows x3": {"rows": 585},
    "rows x10": {"rows": 1950},
    "lags x3": {"p": 12},
    "grid x3": {"grid": 30},
    "grid x10": {"grid": 100},
    "100x1000": {"rows": 1000, "k": 100, "m": 0},
    "1000x500": {"rows": 500, "k": 1000, "m": 0},
}


class _Growth:
    param_names = ("case", "penalty")
    number, repeat, rounds, warmup_time = 1, (1, 3, 10.0), 1, 0

    def setup(self, case, penalty):
        size = LARGE | CASES[case]
        self.job = simulated(size["rows"], size["k"], size["m"])
        selection = varxl.Selection(grid_size=size["grid"])
        self.model = varxl.VARXL(size["p"], penalty=penalty, selection=selection)


class Paths(_Growth):
    params = (sizes(list(CASES)), ["basic", "own_other"])

    def time_path(self, case, penalty):
        self.model.path(self.job.y, self.job.x)

    def peakmem_path(self, case, penalty):
        self.model.path(self.job.y, self.job.x)

    def track_iterations(self, case, penalty):
        return int(self.model.path(self.job.y, self.job.x).table["iterations"].sum())

    track_iterations.unit = "iterations"


class Origins(_Growth):
    """More rows are more origins, which must cost time and not memory."""

    params = (sizes(["large", "rows x3", "rows x10"]), ["basic"])

    def time_backtest(self, case, penalty):
        self.job.backtest(self.model)

    def peakmem_backtest(self, case, penalty):
        self.job.backtest(self.model)


def path_seconds(case, penalty):
    (paths := Paths()).setup(case, penalty)
    return timed(lambda: paths.time_path(case, penalty))[0]


class Ratios:
    params = (sizes(["large", "series x10", "1000x500"]),)
    param_names, unit, timeout = ("case",), "ratio", 600

    def track_own_other_over_basic(self, case):
        return path_seconds(case, "own_other") / path_seconds(case, "basic")

    def track_own_other_over_large(self, case):
        return path_seconds(case, "own_other") / path_seconds("large", "own_other")


def _seconds_and_peak(case, penalty):
    return path_seconds(case, penalty), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000


if __name__ == "__main__":
    print("case: seconds and MB for basic, then for own_other")
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as fresh:
        for case in CASES:
            cells = [fresh.apply(_seconds_and_peak, (case, name)) for name in Paths.params[1]]
            print(case, *("{:.2f} s, {:.0f} MB".format(*cell) for cell in cells), sep=" | ")
