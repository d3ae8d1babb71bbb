"""Single solves, and the prox."""

import numpy as np

import varxl
from varxl import solvers

from .jobs import LAGS, simulated, sizes

SOLVERS = {
    "CoordinateDescent": "basic",
    "BlockDescent": "own_other",
    "ProximalGradient": "own_other",
    "Splitting": "own_other",
}
SHAPES = {"medium": (134, 20, 20), "large": (134, 40, 128), "100x1000": (1000, 100, 0)}


def problem_and_grouping(shape, penalty):
    rows, k, m = SHAPES[shape]
    job = simulated(rows, k, m)
    parts = [job.y, job.x][: 1 + bool(m)]
    lags = np.hstack([part[LAGS - lag : -lag] for part in parts for lag in range(1, LAGS + 1)])
    layout = varxl.Layout([f"y{i}" for i in range(k)], [f"x{i}" for i in range(m)], LAGS, LAGS)
    return solvers.Problem(lags, job.y[LAGS:]), varxl.get_penalty(penalty).grouping(layout)


class ColdSolve:
    params = (sizes(list(SHAPES)), list(SOLVERS))
    param_names = ("shape", "solver")

    def setup(self, shape, solver):
        self.problem, grouping = problem_and_grouping(shape, SOLVERS[solver])
        self.solver = getattr(solvers, solver)(grouping)
        self.lam = grouping.dual_norm(self.problem.cross) / 10

    def solve(self):
        report = self.solver.solve(
            self.problem, self.lam, np.zeros_like(self.problem.cross), 1e-6, 10**5
        )
        assert report.gap <= 1e-6
        return report

    def time_solve(self, shape, solver):
        self.solve()

    def peakmem_solve(self, shape, solver):
        self.solve()

    def track_iterations(self, shape, solver):
        return self.solve().iterations

    track_iterations.unit = "iterations"


class Prox:
    params = (sizes(list(SHAPES)), ["sparse_own_other", "endogenous_first", "hlag_elementwise"])
    param_names = ("shape", "penalty")

    def setup(self, shape, penalty):
        problem, self.grouping = problem_and_grouping(shape, penalty)
        self.values = problem.cross
        self.level = self.grouping.dual_norm(self.values) / 10

    def time_prox(self, shape, penalty):
        self.grouping.prox(self.values, self.level)

    def peakmem_prox(self, shape, penalty):
        self.grouping.prox(self.values, self.level)

    def time_dual_norm(self, shape, penalty):
        self.grouping.dual_norm(self.values)
