"""The MCP and SCAD penalties for varxl: they select as the lasso does, but spare large effects."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

import varxl
from varxl.solvers import CoordinateDescent, Problem, Report, Solver, check_interrupt
from varxl_nonconvex._descent import descend

__all__ = ["MCP", "SCAD"]

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class _Folded(varxl.Penalty):
    """A penalty whose slope starts as the lasso's, holds to `_flat`, and is zero from `gamma`.

    Both are in units of λ/‖z‖², for a predictor z, so each coordinate's problem stays convex.
    """

    gamma: float
    convex: ClassVar[bool] = False
    _flat: ClassVar[float]

    def __post_init__(self) -> None:
        if not 1 + self._flat < self.gamma < np.inf:
            raise ValueError(f"gamma must be finite and above {1 + self._flat:g}, not {self.gamma}")

    def grouping(self, layout: varxl.Layout) -> varxl.Grouping:
        return varxl.Grouping.elementwise(np.ones(layout.shape))

    def lambda_max(self, problem: Problem, grouping: varxl.Grouping) -> float:
        """The smallest λ at which no single coefficient can leave zero."""
        return float((np.abs(problem.cross) / grouping.elementwise_weights).max())

    def solver(self, grouping: varxl.Grouping) -> Solver:
        return _Descent(grouping, self.gamma, self._flat)

    def value(self, problem: Problem, grouping: varxl.Grouping, lam: float, coef: Floats) -> float:
        active = (coef != 0) & (np.diag(problem.gram) > 0)
        curvature = np.broadcast_to(np.diag(problem.gram), coef.shape)[active]
        level = lam * grouping.elementwise_weights[active]
        size = np.minimum(np.abs(coef[active]) * curvature, self.gamma * level)
        bend = np.maximum(size - self._flat * level, 0) ** 2 / (2 * (self.gamma - self._flat))
        return float(((level * size - bend) / curvature).sum())


@dataclass(frozen=True)
class MCP(_Folded):
    """Zhang's minimax concave penalty, for gamma above 1."""

    gamma: float = 3.0
    _flat: ClassVar[float] = 0.0


@dataclass(frozen=True)
class SCAD(_Folded):
    """Fan and Li's smoothly clipped absolute deviation, for gamma above 2."""

    gamma: float = 3.7
    _flat: ClassVar[float] = 1.0


class _Descent(Solver):
    def __init__(self, grouping: varxl.Grouping, gamma: float, flat: float) -> None:
        self._lasso, self._weights = CoordinateDescent(grouping), grouping.elementwise_weights
        self._shape = gamma, flat

    def solve(
        self, problem: Problem, lam: float, coef: Floats, tol: float, max_iter: int
    ) -> Report:
        # Starting from the lasso's solution makes the local minimum independent of the warm start.
        self._lasso.solve(problem, lam, coef, min(tol, 1e-10), max_iter)
        worst, most = 0.0, 0
        for row, cross, weights, total in zip(
            coef, problem.cross, self._weights, problem.total, strict=True
        ):
            scale, rounds, measure = np.sqrt(total) or 1.0, 0, np.inf
            while rounds < max_iter and not measure <= tol * scale:
                measure = descend(
                    problem.gram, cross, lam * weights, *self._shape, row, tol * scale
                )
                rounds += 1
                check_interrupt()
            worst, most = max(worst, measure / scale), max(most, rounds)
        return Report(worst, most)


@varxl.hookimpl
def varxl_penalties() -> dict[str, type[varxl.Penalty]]:
    return {"mcp": MCP, "scad": SCAD}
