"""Newton's method on the groups' scales, for wide problems with disjoint groups.

What is left of the objective once the coefficients are solved for is smooth and convex in the
scales, with the derivative ½(λ²w² − ‖C_g‖²). Poon and Peyré (2021) use the same reformulation.
Small steps keep K as it is and shift the response instead, which also carries a light lasso term.
"""

from collections.abc import Callable

import numpy as np

from varxl._common import Floats, Integers, Singles
from varxl._solvers.bounded import bounded_step
from varxl._solvers.entries import Entries
from varxl._solvers.interrupt import check_interrupt
from varxl._solvers.scaled_ridge import ScaledRidge
from varxl._solvers.shape import Shape
from varxl._solvers.tree import GroupTree
from varxl._solvers.working_set import Task, restrict

Method = Callable[[Task], int]  # returns the iterations that it took

_FEWEST_ENTRIES = 4000  # in the working set; below this, calls into NumPy cost more than they save
_MOST_EXCEPTIONS = 32  # in an equation, and groups of them in all
_HEAVIEST_LASSO = 0.1  # as a share of a group's weight per entry
# Predictors for each row, from which Newton beats the splitting. Exceptions make its steps dearer,
# and a lasso term makes them more: these are for neither, one and both. With more than a few dozen
# equations to share each factorisation, they fall toward one.
_LEAST_WIDTH = (1.0, 1.4, 3.0)
_MOST_STEPS = 30
_NEARLY_FREE = 0.995  # of its level; a group this close to entering is in the Hessian already
_MOST_ROUNDS = 6
_MOST_STRAIN = 0.05  # the relative change in K up to which a shift stands in for a new factor
_WIDEST_UNITS = 1e20  # a predictor's sum of squares, or its inverse; the Hessian is in float32
_ACCURACY = 5e-3  # of each Newton step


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
    return other if np.isin(rare, shape.usual).any() else ScaleNewton(shape, other)


class ScaleNewton:
    """Hands small or tall working sets, and any that it fails on, to `fallback`."""

    def __init__(self, shape: Shape, fallback: Method) -> None:
        self.shape, self._fallback = shape, fallback

    def __call__(self, task: Task) -> int:
        (n, k), d = task.work.problem.response.shape, len(task.columns)
        width = _LEAST_WIDTH[int(self.shape.odd_group.size > 0) + (task.tree.l1 is not None)]
        width = 1 + (width - 1) * min(50 / k, 1)
        if d * k < _FEWEST_ENTRIES or d < width * n or task.rounds >= _MOST_ROUNDS:
            return self._fallback(task)
        if not 1 / _WIDEST_UNITS < task.work.diagonal[task.columns].max() < _WIDEST_UNITS:
            return self._fallback(task)
        task.ridge_step = None
        descent = _Descent(task, self.shape.within(task.columns))
        steps = descent.run(min(task.max_iter, _MOST_STEPS))
        if descent.gap <= task.target or steps == task.max_iter:
            return steps
        task.correlate()
        task.max_iter -= steps
        return steps + self._fallback(task)


class _Descent:
    """The scales, and what the last ridge regression says of them."""

    def __init__(self, task: Task, shape: Shape) -> None:
        problem, columns = task.work.problem, shape.columns
        self._task, self._shape, self._tree = task, shape, restrict(task.tree, columns)
        self._design, self._response = (
            np.ascontiguousarray(problem.design.T[columns]),
            problem.response.T.copy(),
        )
        self._cross = task.work.cross_by_predictor[columns]
        self._entries = Entries(self._tree, task.lam, task.work.diagonal[columns])
        self._levels = task.lam * self._tree.weight
        self._levels[0] = task.lam  # node 0 has no entries here

        coef = task.coef[columns]
        self._scales = self._tree.group_norms(coef) / self._levels
        if self._tree.l1 is not None:
            bound = task.lam * self._tree.l1
            tilt = np.where(coef, np.copysign(bound, coef), task.corr[columns].clip(-bound, bound))
            self._entries.shift[:] = tilt * self._scales[self._tree.owner]
        self._factorise()

    def run(self, max_steps: int) -> int:
        """Take steps until the gap is met, and write the result into the task."""
        steps, target, may_keep = 1, self._task.target, True
        while self.gap > target and steps < max_steps:
            check_interrupt()
            step, strain = self._newton_step(is_first=steps == 1)
            start, gap = self._scales, self.gap
            if may_keep and strain < _MOST_STRAIN:
                before = self._entries.shift.copy()
                self._aim(start + step, self._ridge.scales)
                self._corr += self._ridge.respond(self._entries.shift - before)
                self._read()
                steps, may_keep = steps + 1, self.gap < 0.5 * gap
                continue
            ceiling, may_keep = self._value + self._doubt + 0.1 * target, True
            while steps < max_steps:
                self._aim(start + step, start + step)
                self._factorise()
                steps += 1
                if self._value - self._doubt <= ceiling or self.gap <= target:
                    break
                step *= 0.4
        columns = self._shape.columns
        self._task.coef[columns] = self._scales[self._tree.owner] * self._entries.slope
        self._task.dual_point[columns] = self._entries.dual_point
        return steps

    def _factorise(self) -> None:
        self._held: tuple[Integers, Singles] | None = None
        self._echo: Floats | None = None
        self._ridge = ScaledRidge(self._shape, self._design, self._response, self._scales)
        self._corr = self._ridge.solve(None if self._tree.l1 is None else self._entries.shift)
        paid = self._read()
        explained = float(np.vdot(self._cross, self._entries.dual_point))
        # The objective in the scales, less a constant. A lasso term leaves it in some doubt.
        self._value = paid + 0.5 * (float(self._levels**2 @ self._scales) - explained)
        self._doubt = self._reach

    def _read(self) -> float:
        scales, levels, corr = self._scales, self._levels, self._corr
        self._norms, self._reach, paid = self._entries.read(corr, self._ridge.scales, scales)
        excess = max(float((self._norms / levels).max()), 1.0)
        slack = float((scales * self._norms) @ (levels - self._norms / excess))
        self.gap = slack + 0.5 * self._task.work.total * (1 - 1 / excess) ** 2 + self._reach
        return paid

    def _aim(self, scales: Floats, base: Floats) -> None:
        if self._echo is None:
            self._echo = self._ridge.echo()
        scales, base = np.maximum(scales, 0), np.maximum(base, 0)
        self._entries.aim(self._ridge.scales, self._scales, base, scales, self._echo)
        self._scales = scales

    def _newton_step(self, is_first: bool) -> tuple[Floats, float]:
        """The step on 1/‖C_g‖, which is nearly linear in η_g; and how far it strains K."""
        scales, norms, levels = self._scales, self._norms, self._levels
        is_free = ((scales > 0) | (norms > levels)) & (norms > 0)
        if self._held is None or np.count_nonzero(is_free[self._held[0]]) < is_free.sum():
            is_near = is_free | (norms > _NEARLY_FREE * levels)
            factors = 1 / np.where(is_near, norms, np.inf)
            # Beyond that many exceptions, mending the Hessian costs more than the steps it saves.
            rough = is_first or self._shape.odd_group.size > 4 * self._design.shape[1]
            self._held = _merged(*self._ridge.hessian(self._entries.slope, factors, rough))
        groups, hessian = self._held
        size, step = np.maximum(norms[groups], 1e-9 * levels[groups]), -scales
        right = size * (size / levels[groups] - 1)
        step[groups] = bounded_step(hessian, right, -scales[groups] * size, _ACCURACY) / size
        moved = np.abs(scales + step - self._ridge.scales)[groups]
        return step, float((moved * hessian.diagonal()).max(initial=0))


def _merged(groups: Integers, hessian: Singles) -> tuple[Integers, Singles]:
    """Add up the neighbouring rows and columns of each group."""
    is_repeat = groups[1:] == groups[:-1]
    if not np.count_nonzero(is_repeat):
        return groups, hessian
    starts = np.flatnonzero(np.append(True, ~is_repeat))
    return groups[starts], np.add.reduceat(np.add.reduceat(hessian, starts), starts, axis=1)
