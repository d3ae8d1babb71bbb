"""The outer loop that all group solvers share: screen predictors, solve on the rest, certify."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from varxl._common import Floats, Integers
from varxl._solvers.interrupt import check_interrupt
from varxl._solvers.problem import Problem, Report, Workspace
from varxl._solvers.quadratic import add_product, busy_rows, gap_at_dual_point
from varxl._solvers.ridge_step import RidgeStep
from varxl._solvers.tree import GroupTree

_ROUNDING = 1e-12
_NEARLY_ACTIVE = 0.96  # predictors that would enter at this share of λ join the working set
_MOST_KEPT = 2**19  # numbers in a warm start; on larger problems, set-up is a small share


class WarmStart:
    """What one solve leaves for the next, which can use it if its problem has only gained rows."""

    def __init__(self) -> None:
        self.ridge_step: RidgeStep | None = None
        self._last: tuple[object, int, Floats, Floats] | None = None

    def recall(self, work: Workspace) -> tuple[Floats, Floats] | None:
        """The last dual point, with its negative gradient on this problem."""
        last, self._last, problem = self._last, None, work.problem
        if last is None or last[0] is not work.lineage or last[1] > len(problem.design):
            self.ridge_step = None
            return None
        _, known, dual_point, corr = last
        rows = problem.design[known:]
        add_product(corr, rows, problem.response[known:] - rows @ dual_point)
        return dual_point, corr

    def keep(self, work: Workspace, width: int, dual_point: Floats, corr: Floats) -> None:
        n = len(work.problem.design)
        if work.lineage is not None and 2 * corr.size + width * min(width, 2 * n) <= _MOST_KEPT:
            self._last = work.lineage, n, dual_point, corr
        else:
            self.ridge_step = None


class Task(NamedTuple):
    """One round on the predictors in `columns`. The (d, k) arrays are zero on all the others.

    A method overwrites `coef` with its solution, and `dual_point` with coefficients near it whose
    residual is dual feasible once rescaled. `corr` is the negative gradient there, for all the
    predictors.
    """

    work: Workspace
    tree: GroupTree
    columns: Integers
    lam: float
    coef: Floats
    dual_point: Floats
    corr: Floats
    target: float
    max_iter: int
    rounds: int  # how many came before
    warm_start: WarmStart

    def settle(self, solution: Floats) -> None:
        """Give a solution, with a row for each of `columns`, that is its own dual point."""
        self.coef[self.columns] = self.dual_point[self.columns] = solution


Method = Callable[[Task], int]  # returns the iterations that it took


def restrict(tree: GroupTree, columns: Integers) -> GroupTree:
    """The tree of the given predictors alone."""
    l1 = None if tree.l1 is None else tree.l1.take(columns, axis=0)
    return GroupTree(tree.owner.take(columns, axis=0), tree.parent, tree.weight, l1)


def solve_screened(
    method: Method,
    problem: Problem,
    tree: GroupTree,
    lam: float,
    out: Floats,
    tol: float,
    max_iter: int,
    warm_start: WarmStart | None = None,
    most_new: int | None = None,
) -> Report:
    """Minimise from and into the (k, d) array `out`, adding at most `most_new` predictors a round.

    The gap that ends the loop is taken in float64 over all predictors, from a gradient computed
    afresh. So neither screening nor `warm_start` can change the answer.
    """
    work, warm_start = Workspace(problem), warm_start or WarmStart()
    cross, total = work.cross_by_predictor, work.total
    if work.lambda_max(tree) <= lam * (1 + _ROUNDING):
        out[:] = 0
        warm_start.recall(work)
        return Report(0.0, 0)

    coef = out.T.copy()
    working = busy_rows(coef)
    if (recalled := warm_start.recall(work)) and np.count_nonzero(working):
        dual_point, corr = recalled
    else:
        dual_point, corr = coef.copy(), work.correlation(coef, working.nonzero()[0])
    target = 0.45 * tol * total  # a little under the tolerance, to leave room for rounding
    iterations, rounds, gap = 0, 0, np.inf
    while iterations < max_iter and not gap <= tol:
        check_interrupt()
        urgency = tree.row_squares_of_prox(corr, _NEARLY_ACTIVE * lam)
        urgency[working] = 0
        if most_new is not None:
            urgency[np.argsort(-urgency)[most_new:]] = 0
        if rounds and not urgency.any():
            target *= 0.8
        working |= urgency > 0
        columns = working.nonzero()[0]
        if not rounds:
            work.clear_rows(dual_point, corr, ~working)

        left = max_iter - iterations
        task = Task(
            work, tree, columns, lam, coef, dual_point, corr, target, left, rounds, warm_start
        )
        iterations, rounds = iterations + max(method(task), 1), rounds + 1
        del task, corr
        corr = work.correlation(dual_point, columns)
        gap = gap_at_dual_point(tree, lam, total, cross, work.diagonal, coef, dual_point, corr)
        gap /= 0.5 * total
    out[:] = coef.T
    warm_start.keep(work, int(np.count_nonzero(working)), dual_point, corr)
    return Report(max(gap, 0.0), iterations)
