"""The compiled solvers, each bound to a grouping."""

from abc import ABC, abstractmethod
from functools import partial

from varxl._common import Floats, check_number
from varxl._penalties.grouping import Grouping, structure_of
from varxl._solvers import methods
from varxl._solvers.chord import ChordFollower, suits_chord
from varxl._solvers.coordinate import solve_lasso
from varxl._solvers.problem import Problem, Report, Workspace
from varxl._solvers.ridge import RidgeMethod
from varxl._solvers.scales import Method, ScaleNewton, by_size
from varxl._solvers.splitting_method import SplittingMethod
from varxl._solvers.working_set import Task


class Solver(ABC):
    """Minimises a problem's loss plus a penalty. Threads share it, so it must keep no state."""

    @abstractmethod
    def solve(
        self, problem: Problem, lam: float, coef: Floats, tol: float, max_iter: int
    ) -> Report:
        """Solve at one λ.

        Parameters
        ----------
        problem : Problem
        lam : float
            Positive. The driver itself solves λ = 0, by least squares.
        coef : C-contiguous float64 array of shape (k, d)
            The warm start, which is overwritten with the solution.
        tol : float
            Stop when the gap is at most this.
        max_iter : int
            Stop after this many iterations in any case.
        """


class _GroupSolver(Solver):
    _method: Method

    def __init__(self, grouping: Grouping) -> None:
        if structure_of(grouping).unpenalized.any():
            raise ValueError("a solver needs a grouping in which every coefficient is penalised")
        self._grouping = grouping

    def _check(self, problem: Problem, lam: float, coef: Floats) -> None:
        shape = self._grouping.shape
        if not (lam > 0 and coef.shape == shape == problem.cross.shape):
            raise ValueError(f"expected λ > 0, and a problem and coefficients of shape {shape}")

    def solve(
        self, problem: Problem, lam: float, coef: Floats, tol: float, max_iter: int
    ) -> Report:
        self._check(problem, lam, coef)
        task = Task(structure_of(self._grouping).tree)
        return task.solve(self._method, problem, lam, coef, tol, max_iter)


class CoordinateDescent(_GroupSolver):
    """Active-set coordinate descent with exact solves, for λ Σ w (|b| + ridge · b²/2).

    Parameters
    ----------
    grouping : Grouping
        Elementwise; it gives the weights w.
    ridge : float
    """

    def __init__(self, grouping: Grouping, ridge: float = 0.0) -> None:
        if not grouping.is_elementwise:
            raise ValueError("coordinate descent needs groups of one member; use Splitting")
        super().__init__(grouping)
        self._ridge = check_number("ridge", ridge)

    def solve(
        self, problem: Problem, lam: float, coef: Floats, tol: float, max_iter: int
    ) -> Report:
        self._check(problem, lam, coef)
        n, d = problem.design.shape
        if not self._ridge and is_wide(len(coef), d, n):
            tree, method = structure_of(self._grouping).tree, methods.coordinate_method
            return Task(tree).solve(method, problem, lam, coef, tol, max_iter, most_new=1000)
        iterations, gap = solve_lasso(
            problem.gram,
            problem.cross,
            problem.total,
            self._grouping.elementwise_weights,
            lam,
            self._ridge,
            coef,
            n,
            tol,
            max_iter,
        )
        return Report(0.0 if gap <= 0 else gap / (0.5 * Workspace(problem).total), iterations)


class Splitting(_GroupSolver):
    """Douglas–Rachford splitting with Anderson acceleration, for any grouping.

    Parameters
    ----------
    grouping : Grouping
    """

    def __init__(self, grouping: Grouping) -> None:
        super().__init__(grouping)
        self._method = SplittingMethod(structure_of(grouping).tree)


class ByShape(_GroupSolver):
    """The splitting; or Newton's method on the groups' scales, where that is faster."""

    def __init__(self, grouping: Grouping) -> None:
        super().__init__(grouping)
        tree = structure_of(grouping).tree
        self._method = by_size(tree, SplittingMethod(tree))


class BlockDescent(_GroupSolver):
    """Active-set block descent with exact trust-region steps, for disjoint groups.

    Parameters
    ----------
    grouping : Grouping

    References
    ----------
    Nicholson, Matteson and Bien (2017), VARX-L: Structured regularization for large vector
    autoregressions with exogenous variables. International Journal of Forecasting.
    """

    def __init__(self, grouping: Grouping) -> None:
        if not structure_of(grouping).is_disjoint:
            raise ValueError("block descent needs disjoint groups; use Splitting for nested ones")
        super().__init__(grouping)
        self._method = methods.block_method


class ProximalGradient(_GroupSolver):
    """Accelerated proximal gradient with restarts, for any grouping.

    Parameters
    ----------
    grouping : Grouping

    References
    ----------
    Nicholson, Matteson and Bien (2017), VARX-L: Structured regularization for large vector
    autoregressions with exogenous variables. International Journal of Forecasting.
    """

    def __init__(self, grouping: Grouping) -> None:
        super().__init__(grouping)
        self._method = methods.gradient_method


class Ridge(_GroupSolver):
    """The exact solution for λ(kink · N + N²/2), where N is the weighted Euclidean norm of B.

    Parameters
    ----------
    grouping : Grouping
        Elementwise; it gives the weights.
    kink : float
    """

    def __init__(self, grouping: Grouping, kink: float) -> None:
        if not grouping.is_elementwise:
            raise ValueError("a ridge needs groups of one member")
        super().__init__(grouping)
        self._ridge = RidgeMethod(grouping.elementwise_weights, check_number("kink", kink))

    def solve(
        self, problem: Problem, lam: float, coef: Floats, tol: float, max_iter: int
    ) -> Report:
        self._check(problem, lam, coef)
        return self._ridge.solve(problem, lam, coef, tol, max_iter)


class _Follower(Solver):
    """One of our own solvers, with what it learnt at the origin before."""

    def __init__(self, solver: _GroupSolver) -> None:
        method, tree = solver._method, structure_of(solver._grouping).tree
        self._solve = partial(Task(tree).solve, method)
        if isinstance(method, ScaleNewton) and suits_chord(tree, method.shape):
            self._solve = partial(ChordFollower(tree, method.shape).solve, self._solve)

    def solve(
        self, problem: Problem, lam: float, coef: Floats, tol: float, max_iter: int
    ) -> Report:
        return self._solve(problem, lam, coef, tol, max_iter)


def follower(solver: Solver) -> Solver:
    """A solver for one candidate along one run of origins, on one thread."""
    if isinstance(solver, _GroupSolver) and type(solver).solve is _GroupSolver.solve:
        return _Follower(solver)
    return solver


def is_wide(k: int, d: int, n: int) -> bool:
    """Whether the (d, d) Gram matrix would dwarf the data and the coefficients."""
    return d > max(4096, 50 * k, 2 * n)
