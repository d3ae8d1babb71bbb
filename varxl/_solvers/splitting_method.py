"""Set-up for the splitting on a working set: its blocks, its metric and its precision."""

import numpy as np

from varxl._common import Integers
from varxl._solvers import metric, nesting, splitting
from varxl._solvers.ridge_step import ridge_step
from varxl._solvers.tree import GroupTree
from varxl._solvers.working_set import Task

_ITERATIONS_PER_METRIC = 120  # then the metric is estimated again, from better coefficients
_HISTORY_BYTES = 2**28
# float32 serves while the gap that is asked for is well above its rounding, the ridge step is well
# conditioned, and the first rounds have not failed.
_LEAST_SINGLE_GAP = 2e-7
_MOST_SINGLE_TRACE = 1e3  # for each predictor
_SINGLE_ROUNDS = 4


class SplittingMethod:
    """Douglas–Rachford splitting, in a metric that matches the penalty's curvature."""

    def __init__(self, tree: GroupTree) -> None:
        self._cluster, _ = nesting.link_rows(tree.owner, tree.parent)
        self._tree, self._first_node = _in_blocks(tree)

    def __call__(self, task: Task) -> int:
        work, warm_start, tree, cluster = task.work, task.warm_start, self._tree, self._cluster
        n_rows, total = len(work.problem.design), work.total
        wanted = metric.estimate(
            tree,
            cluster,
            task.columns,
            work.diagonal,
            n_rows,
            len(self._first_node) > 2,
            task.lam,
            task.dual_point,
            task.corr,
        )
        step, in_trouble = warm_start.ridge_step, task.rounds >= _SINGLE_ROUNDS
        if step is None or in_trouble or not step.follow(work, task.columns, wanted, cluster):
            step = warm_start.ridge_step = None  # to free it before the next is made
            step = warm_start.ridge_step = ridge_step(work, task.columns, wanted)

        scale = step.metric**-0.5
        trace = float(work.diagonal[step.columns] @ (scale * scale))
        single = (
            not in_trouble
            and task.target >= _LEAST_SINGLE_GAP * total
            and trace <= _MOST_SINGLE_TRACE * len(scale)
        )
        matrix = step.matrix(np.float32 if single else np.float64)
        ring_bytes = 2 * matrix.itemsize * len(scale) * tree.n_series
        return splitting.split(
            matrix,
            step.factored,
            tree,
            self._first_node,
            step.columns,
            scale,
            task.lam,
            task.coef,
            task.dual_point,
            task.corr,
            total,
            trace,
            task.target,
            min(max(_HISTORY_BYTES // ring_bytes, 3), 6),
            min(task.max_iter, _ITERATIONS_PER_METRIC),
        )


def _in_blocks(tree: GroupTree) -> tuple[GroupTree, Integers]:
    """If no group spans equations, number the nodes by equation. Also give each block's first."""
    cluster, node_cluster = nesting.link_rows(tree.owner.T.copy(), tree.parent)
    if cluster.max() + 1 < tree.n_series:
        return tree, np.array([1, tree.n_nodes], dtype=np.intp)
    equation = np.argsort(cluster)[node_cluster]
    equation[0] = -1
    order = np.argsort(equation, kind="stable")
    number = np.argsort(order).astype(np.intc)
    renumbered = GroupTree(
        number[tree.owner], number[tree.parent[order]], tree.weight[order], tree.l1
    )
    return renumbered, np.searchsorted(equation[order], np.arange(tree.n_series + 1))
