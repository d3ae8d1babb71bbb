"""Douglas–Rachford splitting with Anderson acceleration, for any tree of groups.

Each iteration takes the penalty's prox and then the loss's prox, which is an exact ridge
regression. Correlation between predictors therefore costs few extra iterations.

The ridge step is taken relative to an anchor, a point whose gradient is known in float64. Its
rounding errors scale with the distance from there, so the iterations can run in float32.
"""

import numpy as np

from libc.float cimport DBL_EPSILON, FLT_EPSILON
from libc.math cimport sqrt

from varxl._solvers.anderson cimport MAX_DEPTH, History, extrapolate, record
from varxl._solvers.blas cimport multiply
from varxl._solvers.forest cimport Forest, is_in_dual_ball, shrink
from varxl._solvers.runtime cimport hot, poll, real, real_dot
from varxl._solvers.tree cimport GroupTree

cdef double RELAXATION = 1.7

# The arrays that each block has, in their order. Two rings of `depth` arrays follow them.
cdef enum:
    START  # the first state: the anchor plus its negative gradient
    MIRROR  # the anchor less its negative gradient; the ridge step leads from there to the anchor
    OFFSET  # the state less START
    STATE
    COEF  # the prox of the state
    L1
    N_ARRAYS


cdef struct Block:
    History history
    double penalty
    bint finished


cdef struct Run:
    Forest forest
    Block* blocks
    Py_ssize_t n_blocks, depth, stride
    bint has_l1
    double target, trace, penalty  # on the scale where the response's sum of squares is 1


cdef hot reflect(Run* run, Py_ssize_t block, real* arrays, real* move) noexcept nogil:
    """Take the penalty's prox. `move` gets the reflected state less the anchor's mirror."""
    cdef Py_ssize_t i, n = run.forest.size
    cdef real* start = arrays + START * n
    cdef real* mirror = arrays + MIRROR * n
    cdef real* offset = arrays + OFFSET * n
    cdef real* state = arrays + STATE * n
    cdef real* coef = arrays + COEF * n
    for i in range(n):
        state[i] = start[i] + offset[i]
    shrink(&run.forest, block, state, arrays + L1 * n if run.has_l1 else NULL, coef)
    for i in range(n):
        move[i] = coef[i] + coef[i] - state[i] - mirror[i]


cdef hot advance(Run* run, Py_ssize_t block, real* arrays, real* step, real* spare) noexcept nogil:
    """Go on from the ridge solution, which is the anchor plus `step`, or finish the block."""
    cdef Block* own = run.blocks + block
    cdef Py_ssize_t i, n = run.forest.size, slot = own.history.count % run.depth
    cdef real* start = arrays + START * n
    cdef real* mirror = arrays + MIRROR * n
    cdef real* offset = arrays + OFFSET * n
    cdef real* state = arrays + STATE * n
    cdef real* coef = arrays + COEF * n
    cdef real* residuals = arrays + N_ARRAYS * n
    cdef real* iterates = residuals + run.depth * n
    cdef real* residual = residuals + slot * n
    cdef real* iterate = iterates + slot * n
    cdef real relaxation = <real>RELAXATION, half = 0.5, penalty = 0, shrinkage
    for i in range(n):
        residual[i] = half * (start[i] + mirror[i]) - coef[i] + step[i]
    for i in range(n):
        iterate[i] = offset[i] + relaxation * residual[i]
        penalty += coef[i] * (state[i] - coef[i])
    run.penalty += penalty - own.penalty
    own.penalty = penalty
    record(&own.history, run.depth, n, residuals)
    cdef double square = own.history.products[slot][slot]

    # If the dual point is feasible once divided by 1 + slack, the gap is at most about
    # slack · penalty + slack² − ⟨coef, residual⟩ + trace · ‖residual‖². Each has a share.
    cdef double slack = min(0.65 * run.target / max(run.penalty, 1e-300), 0.2 * sqrt(run.target))
    cdef double rounding = FLT_EPSILON if real is float else DBL_EPSILON
    if run.trace * square * run.n_blocks <= 0.05 * run.target:
        if -real_dot(n, coef, residual) * sqrt(run.n_blocks) <= 0.3 * run.target:
            shrinkage = <real>(1 / (1 + slack))
            for i in range(n):
                spare[i] = shrinkage * (state[i] - coef[i] + residual[i])
            own.finished = is_in_dual_ball(
                &run.forest, block, spare, arrays + L1 * n if run.has_l1 else NULL
            )
        own.finished |= square <= rounding * rounding * real_dot(n, state, state)
    if not own.finished and square > 0:
        extrapolate(&own.history, run.depth, n, iterates, offset)


cdef hot ridge_step(
    real[:, ::1] matrix, real[:, ::1] transposed, bint factored, bint by_equation, int k,
    real* move, real* out, real* spare,
) noexcept nogil:
    """out = move − matrix.T @ matrix @ move if `factored`, or else matrix @ move.

    `move` and `out` have shape (d, k). If `by_equation` they have shape (k, d), and then the
    matrix is needed `transposed` too.
    """
    cdef int n = matrix.shape[0], d = matrix.shape[1]
    cdef real* first = spare if factored else out
    cdef Py_ssize_t i
    if by_equation:
        multiply(False, k, n, d, move, &transposed[0, 0], first)
    else:
        multiply(False, n, k, d, &matrix[0, 0], move, first)
    if factored:
        if by_equation:
            multiply(False, k, d, n, first, &matrix[0, 0], out)
        else:
            multiply(True, d, k, n, &matrix[0, 0], first, out)
        for i in range(<Py_ssize_t>k * d):
            out[i] = move[i] - out[i]


cdef void plant(
    Forest* f, GroupTree tree, const Py_ssize_t[::1] columns, const double[::1] scale,
    double lam, Py_ssize_t n_blocks,
) noexcept nogil:
    """Find the runs and the levels of the groups, on the scaled working set."""
    cdef Py_ssize_t block, a, i, node, position, run = 0, k = tree.n_series
    cdef Py_ssize_t width = k // n_blocks
    cdef const int* owner
    for node in range(tree.n_nodes):
        f.level[node] = 0
    for block in range(n_blocks):
        f.first_run[block] = run
        position, node = 0, -1
        for a in range(columns.shape[0]):
            owner = &tree._owner[columns[a] * k + block]
            for i in range(width):
                if owner[i] != node:
                    node = f.run_node[run] = owner[i]
                    f.level[node] = scale[a]
                    run += 1
                position += 1
                f.run_end[run - 1] = position
    f.first_run[n_blocks] = run
    for node in range(tree.n_nodes - 1, 0, -1):
        if f.level[node] > 0:
            f.level[f.parent[node]] = f.level[node]
        f.level[node] *= lam * tree._weight[node]


def split(
    real[:, ::1] matrix, bint factored, GroupTree tree not None, const Py_ssize_t[::1] first_node,
    const Py_ssize_t[::1] columns, const double[::1] scale, double lam,
    double[:, ::1] coef, double[:, ::1] anchor, const double[:, ::1] corr,
    double total, double trace, double target, Py_ssize_t depth, Py_ssize_t max_iter,
):
    """Iterate on the predictors in `columns` until the duality gap looks to be below `target`.

    With Z those predictors times `scale`, `matrix` is (I + ZᵀZ)⁻¹ or, if `factored`, a factor of
    the identity less that. Its type sets the precision. `first_node` cuts the tree's nodes into
    one block, or one for each equation. `corr` is the negative gradient at `anchor`, `total` is
    ‖Y‖² and `trace` is ‖Z‖². The rows of `coef` get the solution, and those of `anchor` the last
    ridge solution, whose residual is the dual point. Returns the number of iterations.
    """
    tree.check(coef)
    tree.check(anchor)
    tree.check(corr)
    cdef Py_ssize_t k = tree.n_series, d = columns.shape[0], n_blocks = first_node.shape[0] - 1
    if not (
        matrix.shape[1] == scale.shape[0] == d > 0 and (factored or matrix.shape[0] == d)
        and n_blocks in (1, k) and 2 <= depth <= MAX_DEPTH and max_iter > 0
    ):
        raise ValueError("the loss, the grouping or the limits do not fit together")

    cdef Py_ssize_t n = d * k // n_blocks, width = k // n_blocks
    cdef real[:, ::1] transposed = matrix
    if factored and n_blocks > 1:
        transposed = np.asarray(matrix).T.copy()
    cdef Run run
    run.n_blocks, run.depth, run.stride = n_blocks, depth, (N_ARRAYS + 2 * depth) * n
    run.has_l1, run.target, run.trace, run.penalty = tree.has_l1, target / total, trace, 0
    cdef real[::1] memory = np.empty(
        n_blocks * run.stride + (3 * d + matrix.shape[0]) * k, "f" if real is float else "d"
    )
    cdef real* moves = &memory[n_blocks * run.stride]  # of the unfinished blocks alone
    cdef real* steps = moves + d * k
    cdef real* last_steps = steps + d * k
    cdef real* spare = last_steps + d * k
    cdef char[::1] records = np.zeros(n_blocks * sizeof(Block), np.int8)
    cdef int[::1] runs = np.empty(2 * d * k, np.intc)
    cdef Py_ssize_t[::1] lists = np.empty(2 * n_blocks + 1, np.intp)
    cdef double[::1] by_node = np.empty(3 * tree.n_nodes)
    cdef Py_ssize_t* live = &lists[n_blocks + 1]
    run.blocks = <Block*>&records[0]
    run.forest = Forest(
        n, &first_node[0], &tree._parent[0], &lists[0], &runs[0], &runs[d * k],
        &by_node[0], &by_node[tree.n_nodes], &by_node[2 * tree.n_nodes],
    )

    cdef Py_ssize_t a, b, i, j, at, n_live = n_blocks, kept, iteration = 0
    cdef double unit = sqrt(total), work = 0, point, slope, up, down
    cdef real* arrays
    with nogil:
        plant(&run.forest, tree, columns, scale, lam / unit, n_blocks)
        for a in range(d):
            j, up, down = columns[a], 1 / (scale[a] * unit), scale[a] / unit
            for i in range(k):
                arrays = &memory[i * run.stride + a if width == 1 else a * k + i]
                point, slope = anchor[j, i] * up, corr[j, i] * down
                arrays[START * n] = <real>(point + slope)
                arrays[MIRROR * n] = <real>(point - slope)
                arrays[OFFSET * n] = 0
                if run.has_l1:
                    arrays[L1 * n] = <real>(lam * down * tree._l1[j * k + i])
        for b in range(n_blocks):
            live[b] = b

        while n_live and iteration < max_iter:
            iteration += 1
            poll(&work, (4.0 * matrix.shape[0] + 100) * n * n_live)
            for a in range(n_live):
                reflect(&run, live[a], &memory[live[a] * run.stride], moves + a * n)
            ridge_step(
                matrix, transposed, factored, n_blocks > 1, n_live * width, moves, steps, spare
            )
            kept = 0
            for a in range(n_live):
                b = live[a]
                advance(&run, b, &memory[b * run.stride], steps + a * n, moves + a * n)
                if run.blocks[b].finished or iteration == max_iter:
                    for i in range(n):
                        last_steps[b * n + i] = steps[a * n + i]
                else:
                    live[kept] = b
                    kept += 1
            n_live = kept

        for a in range(d):
            j, up = columns[a], scale[a] * unit
            for i in range(k):
                b = i if width == 1 else 0
                at = a if width == 1 else a * k + i
                coef[j, i] = memory[b * run.stride + COEF * n + at] * up
                anchor[j, i] += last_steps[b * n + at] * up
    return iteration
