"""The outer loop that all group solvers share: screen predictors, solve on the rest, certify."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from varxl._common import Floats, Integers
from varxl._solvers.interrupt import check_interrupt
from varxl._solvers.problem import Problem, Report, Workspace
from varxl._solvers.quadratic import gap as duality_gap
from varxl._solvers.tree import GroupTree

_ROUNDING = 1e-12
_NEARLY_ACTIVE = 0.9  # predictors that would enter at this share of λ join the working set


@dataclass(frozen=True, slots=True)
class Task:
    """A problem cut down to the predictors in `columns`; `coef` and `corr` have a row for each."""

    work: Workspace
    tree: GroupTree
    columns: Integers
    lam: float
    coef: Floats
    corr: Floats
    target: float
    max_iter: int

    @property
    def problem(self) -> Problem:
        return self.work.problem


# Returns the iterations taken, the new coefficients, and the point whose residual certifies them.
Method = Callable[[Task], tuple[int, Floats, Floats]]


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
    most_new: int | None = None,
) -> Report:
    """Minimise from and into the (k, d) array `out`, adding at most `most_new` predictors a round.

    The gap that ends the loop is taken over all predictors, so screening cannot change the answer.
    """
    work = Workspace(problem)
    cross, loss, total = work.cross_by_predictor, work.loss, work.total
    if not tree.prox(cross, lam * (1 + _ROUNDING)).any():
        out[:] = 0
        return Report(0.0, 0)

    coef = out.T.copy()
    corr = dual_corr = loss.correlation(coef)
    working = coef.any(axis=1)
    target = 0.45 * tol * total  # a little under the tolerance, to leave room for rounding
    iterations, gap = 0, np.inf
    while iterations < max_iter and not gap <= tol:
        check_interrupt()
        entering = tree.prox(dual_corr, _NEARLY_ACTIVE * lam)
        urgency = np.einsum("ij,ij->i", entering, entering) * ~working
        del entering
        if most_new is not None:
            urgency[np.argsort(-urgency)[most_new:]] = 0
        if iterations and not urgency.any():
            target *= 0.8
        working |= urgency > 0
        columns = np.flatnonzero(working)

        left = max_iter - iterations
        task = Task(work, tree, columns, lam, coef[columns], corr[columns], target, left)
        del corr, dual_corr
        taken, coef[columns], witness = method(task)
        iterations += max(taken, 1)
        dual = np.zeros_like(coef)
        dual[columns] = witness
        del task, witness

        corr, dual_corr = loss.correlation(coef), loss.correlation(dual)
        gap = duality_gap(tree, lam, total, cross, coef, corr, dual, dual_corr) / (0.5 * total)
        del dual
    out[:] = coef.T
    return Report(max(gap, 0.0), iterations)
