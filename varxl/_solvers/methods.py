"""Set-up for each compiled method on a working set: metrics, factorisations and step sizes."""

from itertools import pairwise

import numpy as np

from varxl._common import Floats, Integers
from varxl._solvers import block, coordinate, gradient, nesting, splitting
from varxl._solvers.interrupt import check_interrupt
from varxl._solvers.quadratic import Quadratic, gap
from varxl._solvers.tree import GroupTree
from varxl._solvers.whiten import whitener
from varxl._solvers.working_set import Task, restrict

_ITERATIONS_PER_METRIC = 120  # then the metric is estimated again, from better coefficients
_HISTORY_BYTES = 2**28
_POWER_STEPS = 20
_POWER_MARGIN = 1.05  # the power method approaches the largest eigenvalue from below


class SplittingMethod:
    """Douglas–Rachford splitting, in a metric that matches the penalty's curvature.

    The prox stays exact only if the metric is constant over the predictors that groups tie
    together, so there is one value for each such cluster.
    """

    def __init__(self, tree: GroupTree) -> None:
        self._cluster, self._node_cluster = nesting.link_rows(tree.owner, tree.parent)
        self._cluster_size = np.bincount(self._cluster)

    def __call__(self, task: Task) -> tuple[int, Floats, Floats]:
        columns = task.columns
        tree = restrict(task.tree, columns)
        cluster_scale = self._metric(task, tree) ** -0.5
        scale = cluster_scale[self._cluster[columns]]
        by_row = scale[:, None]

        # At the optimum the state is the coefficients plus a subgradient. Taking the subgradient
        # at the warm start makes the first prox return that start unchanged.
        size = np.abs(task.coef).max()
        state = task.coef * (1e6 * task.work.largest_cross / size if size else 0.0)
        state += task.corr
        state -= tree.prox(state, task.lam)
        state *= by_row
        state += task.coef / by_row

        l1 = None if tree.l1 is None else tree.l1 * by_row
        tree = GroupTree(
            tree.owner, tree.parent, tree.weight * cluster_scale[self._node_cluster], l1
        )
        iterations, coef, dual = splitting.split(
            _ridge_step(task, scale),
            tree,
            task.lam,
            state,
            task.work.total,
            float(task.work.diagonal[columns] @ scale**2),
            task.target,
            min(max(_HISTORY_BYTES // (2 * state.nbytes), 3), 6),
            min(task.max_iter, _ITERATIONS_PER_METRIC),
        )
        coef *= by_row
        dual *= by_row
        return iterations, coef, dual

    def _metric(self, task: Task, tree: GroupTree) -> Floats:
        """Per cluster, the geometric mean of the penalty's curvature, capped by the loss's."""
        cluster = self._cluster[task.columns]
        n_clusters = len(self._cluster_size)
        diagonal = task.work.diagonal[task.columns]
        count = np.maximum(np.bincount(cluster, minlength=n_clusters), 1)
        mean_diagonal = np.bincount(cluster, diagonal, n_clusters) / count
        mean_diagonal[mean_diagonal == 0] = diagonal.max() or 1.0
        # Many idle predictors could together absorb the fit, so their cap grows with their number.
        crowding = max(len(np.unique(cluster)) / len(task.problem.design), 1.0)
        cap = 0.45 * mean_diagonal * count**0.37 * crowding**0.6  # exponents found by trial

        # One gradient step gives a size to the groups that are about to enter.
        row_cap = cap[cluster][:, None]
        curvature = tree.curvature(tree.prox(task.coef * row_cap + task.corr, task.lam))
        curvature *= 0.6 * task.lam
        np.log(np.clip(curvature, 1e-9, 1.0, out=curvature), out=curvature)
        share: Floats = np.exp(np.bincount(cluster, curvature.mean(axis=1), n_clusters) / count)
        return cap * share


def _ridge_step(task: Task, scale: Floats) -> Quadratic:
    """The loss's negative gradient at its prox, through the smaller of the two Gram matrices."""
    problem, columns = task.problem, task.columns
    if len(columns) <= 1.5 * len(problem.design):
        gram = task.work.gram_of(columns)
        gram *= scale
        gram *= scale[:, None]
        root = whitener(gram)
        inverse = root.T @ root
        target = inverse @ (task.work.cross_by_predictor[columns] * scale[:, None])
        inverse *= -1
        inverse.flat[:: len(columns) + 1] += 1
        return Quadratic(inverse, target, False)
    design = problem.design.take(columns, axis=1)
    design *= scale
    root = whitener(design @ design.T)
    return Quadratic(root @ design, root @ problem.response, True)


def gradient_method(task: Task) -> tuple[int, Floats, Floats]:
    """Accelerated proximal gradient, with its step size from the power method."""
    problem, columns = task.problem, task.columns
    design = problem.design.take(columns, axis=1)
    if len(columns) <= 2 * len(design):
        loss = Quadratic(task.work.gram_of(columns), task.work.cross_by_predictor[columns], False)
    else:
        loss = Quadratic(design, problem.response, True)

    direction = np.random.default_rng(0).standard_normal(len(columns))
    for _ in range(_POWER_STEPS):
        direction = design.T @ (design @ (direction / (np.linalg.norm(direction) or 1.0)))
    lipschitz = _POWER_MARGIN * float(np.linalg.norm(direction)) or 1.0

    tree = restrict(task.tree, columns)
    iterations, coef = gradient.accelerate(
        loss, tree, task.lam, task.coef, task.work.total, lipschitz, task.target, task.max_iter
    )
    return iterations, coef, coef


def block_method(task: Task) -> tuple[int, Floats, Floats]:
    """Block descent with exact steps. The groups must be disjoint."""
    tree = restrict(task.tree, task.columns)
    gram, cross = task.work.gram_of(task.columns), task.work.cross_by_predictor[task.columns]
    blocks = _cut_into_blocks(tree, gram, task.lam)
    coef = (task.coef if tree.l1 is None else task.coef * np.isfinite(tree.l1)).T.copy()
    corr = np.ascontiguousarray(cross.T - coef @ gram)
    iterations = 0
    while True:
        check_interrupt()  # a round may be too short for the kernel's own polling
        iterations += blocks.descend(coef, corr, task.max_iter - iterations)
        point, slope = coef.T.copy(), corr.T.copy()
        reached = gap(tree, task.lam, task.work.total, cross, point, slope, point, slope)
        if reached <= task.target or iterations >= task.max_iter:
            return iterations, point, point


def _cut_into_blocks(tree: GroupTree, gram: Floats, lam: float) -> block.Blocks:
    l1 = np.zeros(tree.owner.shape) if tree.l1 is None else tree.l1
    column, equation = np.nonzero(np.isfinite(l1))
    node = tree.owner[column, equation].astype(np.intp)
    level = lam * np.where(node > 0, tree.weight[node], l1[column, equation])
    group = np.where(node > 0, node, tree.n_nodes + np.arange(len(node)))  # or a group of one
    order = np.lexsort((column, equation, group))
    column, equation, group, level = column[order], equation[order], group[order], level[order]
    first_entry = _run_starts(group * tree.n_series + equation)
    first_segment = _run_starts(group[first_entry[:-1]])

    # Equations that share a set of predictors share its eigenvectors.
    known: dict[bytes, tuple[Floats, int]] = {}
    vectors, eigenvalue, first_vector, stored = [], np.empty(len(column)), [], 0
    for start, stop in pairwise(first_entry):
        predictors = column[start:stop]
        key = predictors.tobytes()
        if key not in known:
            values, basis = np.linalg.eigh(gram[np.ix_(predictors, predictors)])
            known[key] = np.maximum(values, 0), stored
            vectors.append(basis.T.ravel())
            stored += basis.size
        eigenvalue[start:stop], offset = known[key]
        first_vector.append(offset)
    return block.Blocks(
        gram,
        level[first_entry[first_segment[:-1]]],
        first_segment,
        first_entry,
        np.array(first_vector, dtype=np.intp),
        equation[first_entry[:-1]],
        column,
        eigenvalue,
        np.concatenate(vectors),
    )


def _run_starts(keys: Integers) -> Integers:
    """Where each run of equal keys begins, and then the end."""
    return np.flatnonzero(np.r_[True, keys[1:] != keys[:-1], True])


def coordinate_method(task: Task) -> tuple[int, Floats, Floats]:
    """The lasso on the working set's own Gram matrix, for when the full one would be too large."""
    problem, columns = task.problem, task.columns
    assert task.tree.l1 is not None
    coef = task.coef.T.copy()
    iterations, _ = coordinate.solve_lasso(
        task.work.gram_of(columns),
        problem.cross.take(columns, axis=1),
        problem.total,
        task.tree.l1[columns].T.copy(),
        task.lam,
        0.0,
        coef,
        len(problem.design),
        task.target / (0.5 * task.work.total),
        task.max_iter,
    )
    return iterations, coef.T, coef.T
