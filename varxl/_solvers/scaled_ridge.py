"""The ridge regression that a group lasso becomes once each group's scale η is fixed.

λw‖B_g‖ is the least value of ‖B_g‖²/2η + λ²w²η/2. With K = I + Σ η_g Z_g Z_gᵀ the residual is
K⁻¹Y, the negative gradient is C = ZᵀK⁻¹Y, and B_g = η_g C_g. The equations share K, but for a few
exceptions each, such as their own lags; Woodbury's identity makes up the difference.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from varxl._common import Floats, Integers
from varxl._solvers.tree import GroupTree
from varxl._solvers.whiten import whitener

Singles = NDArray[np.float32]

_THICK = 16  # predictors in a group, from which its part of the Hessian is built through the rows


class Shape(NamedTuple):
    """Disjoint groups of whole predictors, with up to q exceptions in each equation.

    The predictors are in order of their groups, thin groups first.
    """

    columns: Integers  # (d,)
    usual: Integers  # (d,): each predictor's group in most equations
    odd_position: Integers  # (k, q): where each equation's exceptions are among `columns`
    odd_group: Integers  # (k, q): their groups; 0 stands for none
    n_thin: int  # predictors

    @classmethod
    def of(cls, tree: GroupTree) -> "Shape":
        usual = np.sort(tree.owner, axis=1)[:, (tree.n_series - 1) // 2].astype(np.intp)
        is_thick = np.bincount(usual)[usual] >= _THICK
        columns = np.lexsort((usual, is_thick))
        owner = tree.owner[columns].T
        is_odd = owner != usual[columns]
        most = int(np.count_nonzero(is_odd, axis=1).max())
        position = np.argsort(~is_odd, axis=1, kind="stable")[:, :most].copy()
        group = np.take_along_axis(owner * is_odd, position, axis=1).astype(np.intp)
        return cls(columns, usual[columns], position, group, int(np.count_nonzero(~is_thick)))

    def within(self, columns: Integers) -> "Shape":
        """The shape of a working set."""
        kept = np.zeros(len(self.columns), dtype=bool)
        kept[columns] = True
        kept = kept[self.columns]
        is_there = kept[self.odd_position]
        return Shape(
            self.columns[kept],
            self.usual[kept],
            (kept.cumsum() - 1)[self.odd_position] * is_there,
            self.odd_group * is_there,
            int(np.count_nonzero(kept[: self.n_thin])),
        )


class ScaledRidge:
    """K for one set of scales. `design` has shape (d, n), and `response` (k, n)."""

    def __init__(self, shape: Shape, design: Floats, response: Floats, scales: Floats) -> None:
        self.scales, self._shape, self._design, self._response = scales, shape, design, response
        usual = scales[shape.usual]
        active = usual.nonzero()[0]
        rooted = design.take(active, 0)
        rooted *= np.sqrt(usual[active, None])
        self._root = whitener(rooted.T @ rooted)
        self._whitened: Singles | None = None
        self._odd: tuple[Floats, Floats] | None = None
        if shape.odd_group.any():
            (k, q), n = shape.odd_group.shape, design.shape[1]
            odd = (design[shape.odd_position.ravel()] @ self._root.T).reshape(k, q, n)
            excess = (scales[shape.odd_group] - usual[shape.odd_position]) * (shape.odd_group > 0)
            identity, excess = np.eye(q), excess[:, :, None]
            inner = identity + excess * (odd @ odd.transpose(0, 2, 1))
            self._odd = odd, np.asarray(np.linalg.solve(inner, excess * identity), np.float64)

    @property
    def whitened(self) -> Singles:
        """The (d, n) predictors times the root of the shared K⁻¹."""
        if self._whitened is None:
            self._whitened = self._design.astype(np.float32) @ self._root.T.astype(np.float32)
        return self._whitened

    def _project(self, values: NDArray[Any]) -> NDArray[Any]:
        """Apply each equation's own part of K⁻¹ to whitened (k, m, n) values."""
        if self._odd is None:
            return values
        odd, core = (part.astype(values.dtype, copy=False) for part in self._odd)
        projected: NDArray[Any] = values - (values @ odd.transpose(0, 2, 1) @ core) @ odd
        return projected

    def solve(self, shift: Floats | None) -> Floats:
        """The (d, k) negative gradient at the ridge solution, if the response gains Z · shift."""
        response = self._response if shift is None else self._response + shift.T @ self._design
        residual = self._project((response @ self._root.T)[:, None])[:, 0] @ self._root
        corr: Floats = self._design @ residual.T
        return corr

    def respond(self, change: Floats) -> Floats:
        """What a small change in the shift adds to that; so small that float32 will do."""
        unit = float(np.abs(change).max()) or 1.0
        push = (change / unit).astype(np.float32).T @ self.whitened
        response = self.whitened @ self._project(push[:, None])[:, 0].T
        return np.multiply(response, unit, dtype=np.float64)

    def hessian(self, slope: Floats, factors: Floats, rough: bool) -> tuple[Integers, Singles]:
        """The groups whose factor is not zero, in some order, and ⟨Z_g S_g, K⁻¹ Z_h S_h⟩ for them.

        S_g is the group's part of `slope` times its factor. It only steers, so float32 will do.
        A `rough` one leaves out the exceptions' costly effect on pairs of thin groups.
        """
        shape, design = self._shape, self.whitened
        usual = np.multiply(slope, factors[shape.usual, None]).astype(np.float32)
        rows = factors[shape.usual[: shape.n_thin]].nonzero()[0]
        thick, starts = _runs(shape.usual[shape.n_thin :])
        bounds, busy = [*(starts + shape.n_thin), len(design)], factors[thick].nonzero()[0]
        rare, odd_push = self._odd_pushes(slope, factors, usual)
        push = np.empty((slope.shape[1], len(busy) + len(rare), design.shape[1]), np.float32)
        for place, g in enumerate(busy):
            part = slice(bounds[g], bounds[g + 1])
            np.matmul(usual[part].T, design[part], out=push[:, place])
        push[:, len(busy) :] = odd_push
        hessian = self._assemble(design.take(rows, 0), usual.take(rows, 0), push, rough)

        thin, starts = _runs(shape.usual[rows])
        if len(thin) < len(rows):
            starts = np.append(starts, np.arange(len(rows), len(hessian)))
            hessian = np.add.reduceat(np.add.reduceat(hessian, starts), starts, axis=1)
        return np.concatenate([thin, thick[busy], rare]), hessian

    def _odd_pushes(
        self, slope: Floats, factors: Floats, usual: Singles
    ) -> tuple[Integers, Singles | float]:
        """The exceptions' r groups and their (k, r, n) Z_g S_g. They are cleared from `usual`."""
        shape, is_odd = self._shape, self._shape.odd_group > 0
        if self._odd is None:
            return np.empty(0, np.intp), 0.0
        odd = slope[shape.odd_position, np.arange(len(is_odd))[:, None]] * factors[shape.odd_group]
        usual[shape.odd_position[is_odd], is_odd.nonzero()[0]] = 0
        rare = np.bincount(shape.odd_group[odd != 0]).nonzero()[0]
        members = ((shape.odd_group[:, None] == rare[:, None]) * odd[:, None]).astype(np.float32)
        return rare, members @ self.whitened[shape.odd_position]

    def _assemble(self, design: Singles, slope: Singles, push: Singles, rough: bool) -> Singles:
        """The Hessian of t single predictors, and then of m groups with these (k, m, n) Z_g S_g."""
        t, (k, m, n) = len(design), push.shape
        hessian = np.empty((t + m, t + m), np.float32)
        np.multiply(design @ design.T, slope @ slope.T, out=hessian[:t, :t])
        if self._odd is not None and not rough:
            odd, core = (part.astype(np.float32) for part in self._odd)
            kq = k * odd.shape[1]
            overlap = (odd.reshape(kq, n) @ design.T).reshape(k, kq // k, t) * slope.T[:, None]
            hessian[:t, :t] -= overlap.reshape(kq, t).T @ (core @ overlap).reshape(kq, t)
        pull = self._project(push).transpose(1, 0, 2).reshape(m, k * n)
        hessian[t:, t:] = pull @ push.transpose(1, 0, 2).reshape(m, k * n).T
        edge = np.einsum("gkt,tk->gt", (pull.reshape(m * k, n) @ design.T).reshape(m, k, t), slope)
        hessian[t:, :t], hessian[:t, t:] = edge, edge.T
        return hessian


def _runs(labels: Integers) -> tuple[Integers, Integers]:
    """Each run of equal labels, and where it starts. `np.unique` would sort them again."""
    is_new = np.ones(len(labels), dtype=bool)
    np.not_equal(labels[1:], labels[:-1], out=is_new[1:])
    return labels[is_new], is_new.nonzero()[0]
