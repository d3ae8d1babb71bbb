"""The chord method on the groups' scales, from one origin to the next, for a few large groups.

One more row hardly moves the solution of a large problem, so Newton's method (see `scales.py`) can
keep its factorisation and its Hessian. They only steer. The dual point θ, its correlations Zᵀθ and
the residual are held in float64, and change by float32 products of small steps, whose rounding is
as much smaller again.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from varxl._common import Booleans, Floats
from varxl._solvers.problem import Problem, Report, Workspace
from varxl._solvers.shape import Shape
from varxl._solvers.tree import GroupTree
from varxl._solvers.whiten import whitener

Singles = NDArray[np.float32]

_FEWEST_ENTRIES = 30_000  # with fewer, the calls into NumPy cost more than factorising afresh
_MOST_ENTRIES, _MOST_ROWS, _MOST_GROUPS = 500_000, 1000, 64  # each candidate holds its own state
_MOST_FAILURES = 3  # in a row
_SPARE_ROWS = 34  # that are bordered onto a factor before it is made again
_NEARLY_FREE = 0.98  # of its level; a group this close to entering is in the Hessian already
_STEPS_PER_HESSIAN, _MOST_STEPS = 3, 12
_LEAST_TOL = 1e-7  # below it, float32 steps are too rough
_WIDEST_UNITS = 1e8  # of a sum of squares, or its inverse; the Hessian has their products
_DAMPING = 1e-6  # collinear groups make the Hessian singular


def suits_chord(tree: GroupTree, shape: Shape) -> bool:
    """Whether a grouping has only a few runs of many predictors each, and their exceptions."""
    is_sorted = bool((np.diff(shape.columns) == 1).all())
    is_large = _FEWEST_ENTRIES <= tree.owner.size <= _MOST_ENTRIES and tree.n_nodes <= _MOST_GROUPS
    return is_large and is_sorted and tree.l1 is None and not shape.n_thin


class ChordFollower:
    """One candidate along a run of origins. Another solver starts it, and stands in if it fails."""

    def __init__(self, tree: GroupTree, shape: Shape) -> None:
        self._tree, self._shape, self._credit = tree, shape, _MOST_FAILURES
        self._chord: _Chord | None = None

    def solve(
        self,
        other: Callable[[Problem, float, Floats, float, int], Report],
        problem: Problem,
        lam: float,
        out: Floats,
        tol: float,
        max_iter: int,
    ) -> Report:
        """From and into the (k, d) array `out`."""
        work, (n, d) = Workspace(problem), problem.design.shape
        if self._chord is not None:
            if report := self._chord.solve(work, out, tol, max_iter):
                self._credit = _MOST_FAILURES
                return report
            self._chord, self._credit = None, self._credit - 1
        report = other(problem, lam, out, tol, max_iter)
        is_wide = work.lineage is not None and n <= min(d, _MOST_ROWS)
        if is_wide and self._credit and report.iterations and tol >= _LEAST_TOL:
            self._chord = _Chord(work, self._tree, self._shape, lam, out)
        return report


class _Rows:
    """A problem's design in float32, and each equation's (k, q, n) exceptions among it."""

    def __init__(self, work: Workspace, shape: Shape) -> None:
        self.design = work.problem.design.astype(np.float32)
        self.odd = self.design.T[shape.odd_position]


class _Factor:
    """K⁻¹ for fixed scales: a root of the shared part, and Woodbury's (k, q, q) cores."""

    def __init__(self, design: Floats, rows: _Rows, shape: Shape, scales: Floats) -> None:
        n, self._shape, self._scales = len(design), shape, scales[shape.usual]
        active = np.flatnonzero(self._scales)
        scaled = design.take(active, axis=1) * np.sqrt(self._scales[active])
        self.root = np.zeros((n + _SPARE_ROWS,) * 2, np.float32)
        self.root[:n, :n] = whitener(scaled @ scaled.T) if len(active) else np.eye(n)
        self.whitened = np.zeros((design.shape[1], len(self.root)), np.float32)
        self.whitened[:, :n] = rows.design.T @ self.root[:n, :n].T if len(active) else design.T
        self.odd = self.whitened[shape.odd_position]
        excess = (scales[shape.odd_group] - self._scales[shape.odd_position]) * (
            shape.odd_group > 0
        )
        excess, one = excess[..., None], np.eye(excess.shape[1])
        inner = one + excess * (self.odd @ self.odd.swapaxes(1, 2))
        self._cores = np.linalg.solve(inner, excess * one).astype(np.float32)

    def border(self, design: Singles) -> Singles:
        """Take in the last of these rows, and return it whitened."""
        n, row, root = len(design) - 1, design[-1], self.root
        kernel = design @ (self._scales * row).astype(np.float32)
        overlap = root[:n, :n] @ kernel[:n]
        root[n, :n], root[n, n] = -overlap @ root[:n, :n], 1
        root[n] /= np.sqrt(1 + max(kernel[n] - overlap @ overlap, 0))
        self.whitened[:, n] = whitened = root[n, : n + 1] @ design
        self.odd[..., n] = odd = whitened[self._shape.odd_position]
        pull = self._cores @ odd[..., None]
        self._cores -= pull * pull.swapaxes(1, 2) / (1 + odd[:, None] @ pull)
        return whitened

    def projected(self, values: Singles) -> Singles:
        """Each equation's own part of K⁻¹, on (k, any, rows) whitened values."""
        own: Any = values @ self.odd.swapaxes(1, 2) @ self._cores @ self.odd
        return values - own


class _Chord:
    """One candidate's state. The coefficients are each group's scale times its correlations."""

    def __init__(
        self, work: Workspace, tree: GroupTree, shape: Shape, lam: float, coef: Floats
    ) -> None:
        """Start from the (k, d) solution of that problem."""
        design, response = work.problem.design, work.problem.response
        self._shape, self._lineage = shape, work.lineage
        self._levels = lam * np.r_[1, tree.weight[1:]]  # node 0 has no entries
        self._odd = np.arange(len(coef))[:, None], shape.odd_position
        groups = np.arange(tree.n_nodes)
        self._members = (shape.usual[:, None] == groups) * 1.0
        # (k, q, groups): an exception leaves its predictor's group, and joins its own.
        self._moves = (shape.odd_group[..., None] == groups) - self._members[shape.odd_position]
        self._moves *= shape.odd_group[..., None] > 0

        self._scales = np.sqrt(self._squares(coef)) / self._levels
        self._dual = response.T - coef @ design.T
        self._corr = self._dual @ design
        self._coef = self._coefficients()
        self._residual = (coef - self._coef) @ design.T  # Y − Z·coef − θ
        self._norms = np.sqrt(self._squares(self._corr))
        self._factor: _Factor | None = None

    def solve(self, work: Workspace, out: Floats, tol: float, max_iter: int) -> Report | None:
        """For a problem with some more rows; None if that fails, which spoils the state."""
        known, n = self._dual.shape[1], len(work.problem.design)
        if work.lineage is not self._lineage or not known <= n <= known + _SPARE_ROWS:
            return None
        if not 1 / _WIDEST_UNITS < work.diagonal.max() < _WIDEST_UNITS:
            return None
        if _Rows not in work.factorisations:
            work.factorisations[_Rows] = _Rows(work, self._shape)
        rows: _Rows = work.factorisations[_Rows]
        factor = self._extended(work, rows)
        is_whole, target = True, 0.45 * tol * work.total
        for step in range(min(max_iter, _MOST_STEPS)):
            is_free = (self._scales > 0) | (self._norms > self._levels)
            if is_free[~self._near].any() or (step and not step % _STEPS_PER_HESSIAN):
                self._linearize(factor)
            self._step(factor, rows.design, is_whole)
            # The residual costs as much as a step, so it waits until the norms are right.
            if is_whole := self._gap(0.0) <= 0.8 * target:
                self._settle(rows)
                if (gap := self._gap(float(np.linalg.norm(self._residual)))) <= target:
                    out[:] = self._coef
                    return Report(max(gap, 0) / (0.5 * work.total), step + 1)
        return None

    def _extended(self, work: Workspace, rows: _Rows) -> _Factor:
        """Take in the new rows, at which the dual point starts from zero."""
        design, known, factor = work.problem.design, self._dual.shape[1], self._factor
        errors = work.problem.response[known:].T - self._coef @ design[known:].T
        self._dual = np.hstack([self._dual, 0 * errors])
        self._residual = np.hstack([self._residual, errors])
        if factor is None or len(design) > len(factor.root):
            factor = self._factor = _Factor(design, rows, self._shape, self._scales)
            self._linearize(factor)
            return factor
        for row in range(known, len(design)):
            whitened = factor.border(rows.design[: row + 1])
            pushes = self._corr @ (self._members * whitened[:, None])
            pushes += ((self._corr[self._odd] * factor.odd[..., row])[:, None] @ self._moves)[:, 0]
            self._pushes[..., row] = pushes.T[self._near]
        return factor

    def _linearize(self, factor: _Factor) -> None:
        """Each near group's whitened Z_g C_g, of shape (groups, k, rows), and their Hessian."""
        self._near: Booleans = (self._scales > 0) | (self._norms > _NEARLY_FREE * self._levels)
        self._near[(self._norms / self._levels).argmax()] = True
        near, corr = np.flatnonzero(self._near), self._corr.astype(np.float32)
        odd = (self._moves[..., near] * corr[self._odd][..., None]).astype(np.float32)
        pushes = (odd.swapaxes(1, 2) @ factor.odd).swapaxes(0, 1).copy()
        for push, group in zip(pushes, near, strict=True):
            if len(own := np.flatnonzero(self._shape.usual == group)):
                push += corr[:, own[0] : own[-1] + 1] @ factor.whitened[own[0] : own[-1] + 1]
        by_equation = pushes.swapaxes(0, 1)
        products = by_equation @ factor.projected(by_equation).swapaxes(1, 2)
        self._pushes, self._hessian = pushes, products.sum(axis=0, dtype=np.float64)

    def _step(self, factor: _Factor, design: Singles, takes_residual: bool) -> None:
        """Move the scales so that the norms meet their levels, and the dual point with them."""
        near, (k, n), root = self._near, self._dual.shape, factor.root
        pushes = self._pushes.reshape(-1, k * len(root))
        norms, pull = self._norms[near], np.zeros((k, 1, len(root)), np.float32)
        right = norms * (norms - self._levels[near])
        if takes_residual:
            pull[:, 0, :n] = self._residual.astype(np.float32) @ root[:n, :n].T
            right += pushes @ factor.projected(pull).ravel()
        step = _bounded_solution(self._hessian, right, -self._scales[near])
        pull -= (step.astype(np.float32) @ pushes).reshape(pull.shape)
        move = factor.projected(pull)[:, 0, :n] @ root[:n, :n]
        self._scales[near] += step
        self._dual += move
        self._residual -= move
        self._corr += move @ design
        self._norms = np.sqrt(self._squares(self._corr))

    def _settle(self, rows: _Rows) -> None:
        """Bring the coefficients and the residual up to date."""
        before, self._coef = self._coef, self._coefficients()
        change = np.subtract(self._coef, before, out=before).astype(np.float32)
        odd = change[self._odd] * (self._shape.odd_group > 0)
        change[self._odd] -= odd
        self._residual -= (odd[:, None] @ rows.odd)[:, 0]
        if len(busy := np.flatnonzero(change.any(axis=0))):
            span = slice(busy[0], busy[-1] + 1)
            self._residual -= change[:, span] @ rows.design[:, span].T

    def _gap(self, residual: float) -> float:
        """For a residual of that norm, with the dual point shrunk until it is feasible."""
        norms, levels = self._norms, self._levels
        excess = max(float((norms / levels).max()), 1.0)
        slack = float((self._scales * norms) @ (levels - norms / excess))
        return slack + 0.5 * (residual + float(np.linalg.norm(self._dual)) * (1 - 1 / excess)) ** 2

    def _coefficients(self) -> Floats:
        usual = self._scales[self._shape.usual]
        coef, odd = self._corr * usual, self._shape.odd_group
        own = np.where(odd > 0, self._scales[odd], usual[self._shape.odd_position])
        coef[self._odd] = self._corr[self._odd] * own
        return coef

    def _squares(self, values: Floats) -> Floats:
        """Each group's sum of them."""
        squares = np.einsum("kd,kd->d", values, values) @ self._members
        return np.maximum(squares + np.tensordot(values[self._odd] ** 2, self._moves), 0)


def _bounded_solution(hessian: Floats, right: Floats, lower: Floats) -> Floats:
    """Minimise ½ xᵀ · hessian · x − right · x over x ≥ lower, by an active-set method."""
    hessian = hessian + np.diag(_DAMPING * np.diag(hessian) + 1e-300)
    x, is_free = np.zeros_like(right), (lower < 0) | (right > 0)
    for _ in range(3 * len(x)):
        free, step = np.flatnonzero(is_free), np.zeros_like(x)
        step[free] = np.linalg.solve(hessian[free[:, None], free], (right - hessian @ x)[free])
        if len(blocked := np.flatnonzero(x + step < lower)):
            lengths = (lower - x)[blocked] / step[blocked]
            x += lengths.min() * step
            first = blocked[lengths.argmin()]
            x[first], is_free[first] = lower[first], False
            continue
        x += step
        if (slopes := (right - hessian @ x) * ~is_free).max() <= 0:
            break
        is_free[slopes.argmax()] = True
    return np.maximum(x, lower)
