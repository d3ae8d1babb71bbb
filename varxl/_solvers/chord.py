"""The chord method on the groups' scales, from one origin to the next, for a few large groups.

One more row hardly moves the solution of a large problem, so Newton's method (see `scales.py`) can
keep its factorisation and its Hessian. They only steer. The dual point θ, its correlations Zᵀθ and
the residual are held in float64, and change by float32 products of small steps, whose rounding is
as much smaller again.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from varxl._common import Booleans, Floats, Integers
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
_SURELY_OUT = 0.995  # of its level, which leaves far more than float32's rounding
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
    """One candidate's state. The coefficients are each group's scale times its correlations.

    Only groups that are active or nearly so are followed; the others are checked once a solve.
    `_corr` and `_coef` are zero at the exceptions, which have (k, q) arrays of their own.
    """

    def __init__(
        self, work: Workspace, tree: GroupTree, shape: Shape, lam: float, coef: Floats
    ) -> None:
        """Start from the (k, d) solution of that problem."""
        self._shape, self._lineage = shape, work.lineage
        self._levels = lam * np.r_[1, tree.weight[1:]]  # node 0 has no entries
        self._are_odd = np.nonzero(shape.odd_group)
        self._odd_cells = self._are_odd[0], shape.odd_position[self._are_odd]
        self._odd_members = (shape.odd_group[..., None] == np.arange(tree.n_nodes)) * 1.0
        self._odd_members[..., 0] = 0
        self._scales = tree.group_norms(coef.T.copy()) / self._levels
        self._dual = work.problem.response.T - coef @ work.problem.design.T
        self._norms = np.zeros(tree.n_nodes)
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
            if step and not step % _STEPS_PER_HESSIAN:
                self._linearize(factor)
            self._step(factor, rows, is_whole)
            # The residual costs as much as a step, so it waits until the norms are right.
            if not (is_whole := self._gap(0.0) <= 0.8 * target):
                continue
            self._settle(rows)
            if (gap := self._gap(float(np.linalg.norm(self._residual)))) > target:
                continue
            if self._others_stay_out(rows):
                out[:] = self._coef
                out[self._odd_cells] = self._odd_coef[self._are_odd]
                return Report(max(gap, 0) / (0.5 * work.total), step + 1)
            self._choose_groups(work, rows)
            self._linearize(factor)
        return None

    def _extended(self, work: Workspace, rows: _Rows) -> _Factor:
        """Take in the new rows, at which the dual point starts from zero."""
        design, known, factor = work.problem.design, self._dual.shape[1], self._factor
        self._dual = np.hstack([self._dual, np.zeros((len(self._dual), len(design) - known))])
        if factor is None or len(design) > len(factor.root):
            if factor is None:
                self._near: Booleans = np.zeros(len(self._norms), dtype=bool)
                self._others_stay_out(rows)
            self._choose_groups(work, rows)
            factor = self._factor = _Factor(design, rows, self._shape, self._scales)
            self._linearize(factor)
            return factor
        self._residual: Floats = np.hstack([self._residual, self._errors(work, known)])
        for row in range(known, len(design)):
            whitened = factor.border(rows.design[: row + 1])
            pushes = ((self._odd_corr * factor.odd[..., row])[:, None] @ self._odd_members)[:, 0]
            for group, span in self._groups:
                pushes[:, group] += self._corr[:, span] @ whitened[span]
            self._pushes[..., row] = pushes.T[self._near]
        return factor

    def _choose_groups(self, work: Workspace, rows: _Rows) -> None:
        """Follow those that are near their levels, from correlations that are taken afresh."""
        design, shape = work.problem.design, self._shape
        self._near = (self._scales > 0) | (self._norms > _NEARLY_FREE * self._levels)
        self._near[(self._norms / self._levels).argmax()] = True
        followed = self._near[shape.usual]
        self._spans = _runs(followed * 1)
        self._groups = [(shape.usual[span.start], span) for span in _runs(followed * shape.usual)]
        self._corr, self._coef = np.zeros((2, len(self._dual), len(followed)))
        for span in self._spans:
            self._corr[:, span] = self._dual @ design[:, span]
        self._odd_corr = (design.T[shape.odd_position] @ self._dual[..., None])[..., 0]
        self._measure()
        self._coef = self._corr * self._scales[shape.usual]
        self._odd_coef = self._odd_corr * self._scales[shape.odd_group]
        self._residual = self._errors(work, 0) - self._dual

    def _errors(self, work: Workspace, first: int) -> Floats:
        """(k, rows): Y − Z·coef, from that row on."""
        design = work.problem.design[first:]
        fitted = (self._odd_coef[:, None] @ design.T[self._shape.odd_position])[:, 0]
        fitted += sum(self._coef[:, span] @ design[:, span].T for span in self._spans)
        errors: Floats = work.problem.response[first:].T - fitted
        return errors

    def _others_stay_out(self, rows: _Rows) -> bool:
        """Measure the groups that are not followed. Float32 does, since they get a margin."""
        usual, dual = self._shape.usual, self._dual.astype(np.float32)
        corr, squares = np.empty((len(dual), len(usual)), np.float32), np.zeros(len(usual))
        for span in (spans := _runs(1 - self._near[usual])):
            np.matmul(dual, rows.design[:, span], out=corr[:, span])
        corr[self._odd_cells] = 0
        for span in spans:
            squares[span] = np.einsum("kd,kd->d", corr[:, span], corr[:, span])
        odd = (rows.odd @ dual[..., None])[..., 0].astype(np.float64)
        squares = np.bincount(usual, squares, len(self._norms)) + self._odd_squares(odd)
        self._norms = np.where(self._near, self._norms, np.sqrt(squares))
        return not (self._norms > _SURELY_OUT * self._levels)[~self._near].any()

    def _linearize(self, factor: _Factor) -> None:
        """Each near group's whitened Z_g C_g, of shape (groups, k, rows), and their Hessian."""
        odd = (self._odd_members[..., self._near] * self._odd_corr[..., None]).astype(np.float32)
        pushes, place = (odd.swapaxes(1, 2) @ factor.odd).swapaxes(0, 1).copy(), self._near.cumsum()
        for group, span in self._groups:
            pushes[place[group] - 1] += (
                self._corr[:, span].astype(np.float32) @ factor.whitened[span]
            )
        by_equation = pushes.swapaxes(0, 1)
        products = by_equation @ factor.projected(by_equation).swapaxes(1, 2)
        self._pushes, self._hessian = pushes, products.sum(axis=0, dtype=np.float64)

    def _step(self, factor: _Factor, rows: _Rows, takes_residual: bool) -> None:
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
        for span in self._spans:
            self._corr[:, span] += move @ rows.design[:, span]
        self._odd_corr += (rows.odd @ move[..., None])[..., 0]
        self._measure()

    def _measure(self) -> None:
        """Bring the near groups' norms up to date."""
        self._corr[self._odd_cells] = 0
        squares = self._odd_squares(self._odd_corr)
        for group, span in self._groups:
            squares[group] += np.einsum("kd,kd->", self._corr[:, span], self._corr[:, span])
        self._norms = np.where(self._near, np.sqrt(squares), self._norms)

    def _odd_squares(self, values: Floats) -> Floats:
        """Each group's sum of them among (k, q) exceptions."""
        squares: Floats = (values**2).ravel() @ self._odd_members.reshape(-1, len(self._norms))
        return squares

    def _settle(self, rows: _Rows) -> None:
        """Bring the coefficients and the residual up to date."""
        shape, before = self._shape, self._odd_coef
        self._odd_coef = self._odd_corr * self._scales[shape.odd_group]
        self._residual -= ((self._odd_coef - before).astype(np.float32)[:, None] @ rows.odd)[:, 0]
        for span in self._spans:
            coef = self._corr[:, span] * self._scales[shape.usual[span]]
            change = (coef - self._coef[:, span]).astype(np.float32)
            self._residual -= change @ rows.design[:, span].T
            self._coef[:, span] = coef

    def _gap(self, residual: float) -> float:
        """For a residual of that norm, with the dual point shrunk until it is feasible."""
        norms, levels = self._norms, self._levels
        excess = max(float((norms / levels)[self._near].max()), 1.0)
        slack = float((self._scales * norms) @ (levels - norms / excess))
        return slack + 0.5 * (residual + float(np.linalg.norm(self._dual)) * (1 - 1 / excess)) ** 2


def _runs(labels: Integers) -> list[slice]:
    """The stretches of equal labels, but for zeros."""
    edges = np.flatnonzero(np.diff(labels, prepend=0, append=0)).tolist()
    return [slice(start, stop) for start, stop in pairwise(edges) if labels[start]]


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
