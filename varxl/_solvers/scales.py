"""Newton's method on the groups' scales, for wide problems with disjoint groups.

What is left of the objective once the coefficients are solved for is smooth and convex in the
scales, with the derivative ½(λ²w² − ‖C_g‖²). Poon and Peyré (2021) use the same reformulation.
Small steps keep K as it is and shift the response instead, which also carries a light lasso term.
"""

from collections.abc import Callable

import numpy as np

from varxl._solvers.descent import Descent, run_ends
from varxl._solvers.shape import Shape
from varxl._solvers.tree import GroupTree
from varxl._solvers.working_set import Task

Method = Callable[[Task], int]  # returns the iterations that it took

_FEWEST_ENTRIES = 4000  # in the working set; below this, calls into NumPy cost more than they save
_MOST_EXCEPTIONS = 32  # in an equation, and groups of them in all
_HEAVIEST_LASSO = 0.1  # as a share of a group's weight per entry
_SURELY_WIDE = 2.5  # predictors for each row, from which the splitting is not even tried
_MOST_STEPS = 30
_MOST_ROUNDS = 6
_WIDEST_UNITS = 1e20  # a predictor's sum of squares, or its inverse; the Hessian is in float32


def by_size(tree: GroupTree, other: Method) -> Method:
    """Newton's method wherever the grouping's shape and the problem's size suit it."""
    if tree.owner.size < _FEWEST_ENTRIES or tree.parent.any() or not tree.owner.all():
        return other
    if tree.l1 is not None:
        sizes = np.bincount(tree.owner.ravel(), minlength=tree.n_nodes).clip(1)
        if (tree.l1 > _HEAVIEST_LASSO * (tree.weight / np.sqrt(sizes))[tree.owner]).any():
            return other
    shape = Shape.of(tree)
    rare = np.unique(shape.odd_group)
    if max(shape.odd_group.shape[1], len(rare)) > _MOST_EXCEPTIONS:
        return other
    return other if np.isin(rare, shape.usual).any() else ScaleNewton(tree, shape, other)


class ScaleNewton:
    """Takes over from the splitting, `fallback`, once that has cost more than Newton's steps would.

    How many iterations the splitting needs depends on the data, so only trying it can tell.
    """

    def __init__(self, tree: GroupTree, shape: Shape, fallback: Method) -> None:
        self.shape, self._fallback, self._run_end = shape, fallback, run_ends(tree.owner)

    def __call__(self, task: Task) -> int:
        (n, k), d = task.work.problem.response.shape, task.width
        if d * k < _FEWEST_ENTRIES or task.rounds >= _MOST_ROUNDS:
            return self._fallback(task)
        if d < _SURELY_WIDE * n and not task.is_slow_to_split:
            task.max_iter = min(task.max_iter, budget := _break_even(n, d, k, task.tree))
            iterations = self._fallback(task)
            task.is_slow_to_split = iterations >= budget
            return iterations
        if not 1 / _WIDEST_UNITS < task.work.diagonal[task.columns].max() < _WIDEST_UNITS:
            return self._fallback(task)
        task.ridge_step = None
        descent = Descent(task, self.shape.within(task.columns), self._run_end)
        steps = descent.run(min(task.max_iter, _MOST_STEPS))
        if descent.gap <= task.target or steps == task.max_iter:
            return steps
        task.correlate()
        task.max_iter -= steps
        return steps + self._fallback(task)


def _break_even(n: int, d: int, k: int, tree: GroupTree) -> int:
    """The iterations of the splitting that take as long as Newton's steps, with some margin.

    The quotient is of a factorisation's products to an iteration's. The rest was measured; a
    lasso term makes the steps more.
    """
    iterations = 10 + 3 * n * n * (n + 3 * d) / (k * d * min(d, 2 * n))
    return int(iterations if tree.l1 is None else 1.3 * iterations)
