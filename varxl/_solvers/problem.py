"""What a solver is given, and what it gives back."""

from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from varxl._common import Floats, Integers
from varxl._solvers.tree import GroupTree

Value = TypeVar("Value")


class _cached(Generic[Value]):
    """`functools.cached_property` without the lock that all instances share in Python 3.11."""

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: Any, owner: Any = None) -> Value:
        if instance is None:
            return self  # type: ignore[return-value]
        value = instance.__dict__[self._compute.__name__] = self._compute(instance)
        return value


class Report(NamedTuple):
    """How a solve ended.

    Attributes
    ----------
    gap : float
        The duality gap over the objective at zero, or a nonconvex solver's own measure.
        The solve has converged if this is at most the tolerance.
    iterations : int
    """

    gap: float
    iterations: int


class Problem:
    """The loss ½‖response − design · Bᵀ‖² of a (k, d) matrix B.

    The intercept, the unpenalised predictors and the shrinkage target are already taken out.
    Solvers must change none of the arrays, nor keep them after they return.

    Parameters
    ----------
    design : array of shape (n, d)
    response : array of shape (n, k)
        Only their cross products mean anything: the rows may be rotated, and are not dates.

    Attributes
    ----------
    gram : array of shape (d, d)
    cross : array of shape (k, d)
    total : array of shape (k,)
    """

    def __init__(self, design: ArrayLike, response: ArrayLike) -> None:
        self.design: Floats = np.ascontiguousarray(design, dtype=np.float64)
        self.response: Floats = np.ascontiguousarray(response, dtype=np.float64)
        self._derived: dict[str, Any] = {}
        if not (
            self.design.ndim == self.response.ndim == 2
            and len(self.design) == len(self.response)
            and self.design.size
            and self.response.size
        ):
            raise ValueError(
                "design and response must be non-empty matrices with the same rows, "
                f"not of shapes {self.design.shape} and {self.response.shape}"
            )

    @_cached
    def gram(self) -> Floats:
        """designᵀ · design, of shape (d, d). Formed on first use."""
        return self.design.T @ self.design

    @_cached
    def cross(self) -> Floats:
        """responseᵀ · design, of shape (k, d): the negative gradient at zero."""
        return self.response.T @ self.design

    @_cached
    def total(self) -> Floats:
        """The sum of squares of each response, of shape (k,)."""
        return _column_squares(self.response)


Solve = Callable[[Problem, float, Floats, float, int], Report]  # as `Solver.solve`


class Workspace:
    """What our own solvers derive from a problem: made on first use, and shared by all its λ."""

    __slots__ = ("__dict__", "problem")

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.__dict__ = problem._derived  # kept there, so that no cycle outlives a large problem

    @_cached
    def factorisations(self) -> dict[object, Any]:
        """Whatever each solver wants to keep, under a key of its own."""
        return {}

    @_cached
    def diagonal(self) -> Floats:
        return _column_squares(self.problem.design)

    @_cached
    def cross_by_predictor(self) -> Floats:
        return np.ascontiguousarray(self.problem.cross.T)

    @_cached
    def design_by_predictor(self) -> Floats:
        return np.ascontiguousarray(self.problem.design.T)

    @_cached
    def response_by_series(self) -> Floats:
        return np.ascontiguousarray(self.problem.response.T)

    @_cached
    def total(self) -> float:
        """Twice the objective at zero."""
        return float(self.problem.total.sum())

    @_cached
    def lineage(self) -> object:
        """What the problems share that differ only by later rows; None if one stands alone."""
        return None

    def lambda_max(self, tree: GroupTree) -> float:
        if tree not in self.factorisations:
            self.factorisations[tree] = tree.dual_norm(self.cross_by_predictor)
        level: float = self.factorisations[tree]
        return level

    def report(self, gap: float, iterations: int) -> Report:
        """For a gap in the objective's own units."""
        return Report(0.0 if gap <= 0 else gap / (0.5 * self.total), iterations)

    def gram_of(self, columns: Integers) -> Floats:
        if self.affords_gram:
            return self.problem.gram.take(columns, axis=0).take(columns, axis=1)
        design = self.problem.design.take(columns, axis=1)
        return design.T @ design

    @_cached
    def affords_gram(self) -> bool:
        """Whether the Gram matrix pays: for its shape, or since it is small and only updated."""
        return self.prefers_gram or (self.lineage is not None and len(self.diagonal) <= 1024)

    @_cached
    def prefers_gram(self) -> bool:
        n, d = self.problem.design.shape
        return bool(d <= 2 * n)


class UpdatedProblem(Problem):
    """A problem whose moments are kept up to date by someone else."""

    def __init__(
        self,
        design: Floats,
        response: Floats,
        cross: Floats,
        total: Floats,
        gram: Callable[[], Floats],
        lineage: object,
    ) -> None:
        super().__init__(design, response)
        self.__dict__.update(cross=cross, total=total)
        self._derived["lineage"] = lineage
        self._current_gram = gram

    @_cached
    def gram(self) -> Floats:
        return self._current_gram()


def is_wide(k: int, d: int, n: int) -> bool:
    """Whether the (d, d) Gram matrix would dwarf the data and the coefficients."""
    return d > max(4096, 50 * k, 2 * n)


def _column_squares(matrix: Floats) -> Floats:
    squares: Floats = np.einsum("ij,ij->j", matrix, matrix)
    return squares
