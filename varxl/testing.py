"""A conformance check for the authors of penalties."""

import pickle
from collections.abc import Iterator, Sequence

import numpy as np

from varxl._common import Floats
from varxl._data.layout import Layout
from varxl._driver.penalized import Options, effective_grouping, make_solver
from varxl._penalties.penalty import Penalty
from varxl._penalties.registry import get_penalty
from varxl._solvers.problem import Problem

__all__ = ["check_penalty"]

_TOL = 1e-9
_MAX_ITER = 100_000
_SLACK = 1e-6  # of the objective at zero


def check_penalty(
    penalty: Penalty | str, layouts: Sequence[Layout] | None = None, seed: int = 0
) -> None:
    """Check that a penalty's grouping, λ_max rule, value and solver agree with each other.

    On small random problems, for each of its variants: the solution is zero at λ_max and not just
    below; the solver converges, and to an optimum; a warm start gives what a cold one does; the
    problem is left untouched; and a pickled copy gives the same solution.

    Parameters
    ----------
    penalty : Penalty or str
    layouts : sequence of Layout, optional
        By default the penalty's `example_layouts`.
    seed : int

    Raises
    ------
    AssertionError
        Naming the check that failed.
    """
    penalty = penalty if isinstance(penalty, Penalty) else get_penalty(penalty)
    try:
        copy = pickle.loads(pickle.dumps(penalty))
    except Exception as error:
        raise AssertionError(
            f"{penalty!r} does not pickle, so worker processes cannot run it: {error}"
        ) from error
    rng = np.random.default_rng(seed)
    for layout in penalty.example_layouts() if layouts is None else layouts:
        d = layout.shape[1]
        # With few rows a nonconvex penalty has many minima, and no two solvers need agree.
        for rows in [20 * d + 50, d // 2 + 2] if penalty.convex else [20 * d + 50]:
            for variant, twin in zip(penalty.variants(), copy.variants(), strict=True):
                _Case(variant, layout, rows, rng).check(twin)


class _Case:
    def __init__(self, penalty: Penalty, layout: Layout, rows: int, rng: np.random.Generator):
        self.penalty, self.layout, self.rng = penalty, layout, rng
        self.grouping = effective_grouping(penalty, layout, Options())[0]
        k, d = self.grouping.shape
        design = rng.standard_normal((rows, d)) + 0.3 * rng.standard_normal((rows, 1))
        truth = rng.standard_normal((k, d)) * (rng.random((k, d)) < 0.4)
        self.design, self.response = design, design @ truth.T + rng.standard_normal((rows, k))
        self.problem = Problem(self.design.copy(), self.response.copy())
        self.slack = _SLACK * 0.5 * float((self.response**2).sum())

    def require(self, holds: object, fault: str) -> None:
        if not holds:
            shape, rows = self.layout.shape, len(self.design)
            raise AssertionError(f"{self.penalty!r}, with shape {shape} and {rows} rows: {fault}")

    def check(self, twin: Penalty) -> None:
        top = self.penalty.lambda_max(self.problem, self.grouping)
        self.require(0 < top < np.inf, f"lambda_max is {top}, and must be positive and finite")
        zero = np.zeros(self.grouping.shape)
        self.require(
            not self.solve(top, zero).any(),
            "the solution at lambda_max is not zero: lambda_max is too small, or the solver wrong",
        )
        self.require(
            self.solve(0.99 * top, zero).any(),
            "the solution is zero below lambda_max: lambda_max is too large, or the solver wrong",
        )
        for lam in (0.5 * top, 0.1 * top):
            cold = self.solve(lam, zero)
            self.check_optimal(lam, cold)
            warm = self.solve(lam, self.solve(0.6 * lam, zero))
            self.require(
                np.linalg.norm(self.design @ (warm - cold).T) ** 2 <= self.slack,
                "a warm start and a cold start give different solutions",
            )
        self.require(
            np.allclose(self.solve(lam, zero, twin), cold), "a pickled copy gives another solution"
        )

    def solve(self, lam: float, start: Floats, penalty: Penalty | None = None) -> Floats:
        penalty, coef = penalty or self.penalty, start.copy()
        grouping = effective_grouping(penalty, self.layout, Options())[0]
        report = make_solver(penalty, grouping).solve(self.problem, lam, coef, _TOL, _MAX_ITER)
        fresh = Problem(self.design, self.response)
        for name in ("design", "response", "gram", "cross", "total"):
            same = np.allclose(getattr(self.problem, name), getattr(fresh, name), rtol=1e-12)
            self.require(same, f"it changed its input, problem.{name}")
        gap = getattr(report, "gap", np.nan)
        self.require(gap <= _TOL, f"the solver did not converge; it returned {report!r}")
        self.require(np.isfinite(coef).all(), "the solver's coefficients are not finite")
        return coef

    def objective(self, lam: float, coef: Floats) -> float:
        loss = 0.5 * float(((self.response - self.design @ coef.T) ** 2).sum())
        return loss + self.penalty.value(self.problem, self.grouping, lam, coef)

    def check_optimal(self, lam: float, coef: Floats) -> None:
        fault = "the solver's answer is not optimal for the loss plus the penalty's value()"
        reached = self.objective(lam, coef)
        residual = self.response - self.design @ coef.T
        slope = residual.T @ self.design
        for other in self.neighbours(lam, coef, slope):
            self.require(self.objective(lam, other) >= reached - self.slack, fault)
        if type(self.penalty).value is Penalty.value:
            dual = residual / max(self.grouping.dual_norm(slope) / lam, 1)
            bound = float((dual * (self.response - dual / 2)).sum())
            # This bound is only as tight as the square root of the solver's tolerance.
            self.require(reached - bound <= 300 * self.slack, fault)

    def neighbours(self, lam: float, coef: Floats, slope: Floats) -> Iterator[Floats]:
        step = 1 / np.linalg.norm(self.design, 2) ** 2
        yield self.grouping.prox(coef + step * slope, step * lam)
        entries = self.rng.permutation(coef.size)[:100]
        for size in (0.1, -0.1, 0.01, -0.01):
            yield coef * (1 + size)
            yield coef + size * step * slope
            for entry in entries:
                moved = coef.copy()
                moved.flat[entry] += size
                yield moved
