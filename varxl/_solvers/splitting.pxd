"""Douglas–Rachford splitting with Anderson acceleration, for any tree of groups.

Each iteration takes the penalty's prox and then the loss's prox, which is an exact ridge
regression. Correlation between predictors therefore costs few extra iterations.

The ridge step is taken relative to an anchor, a point whose gradient is known in float64. Its
rounding errors scale with the distance from there, so the iterations can run in float32.
"""

from libc.float cimport DBL_EPSILON, FLT_EPSILON
from libc.math cimport sqrt
from libc.stdlib cimport free
from libc.string cimport memset

from varxl._solvers.anderson cimport MAX_DEPTH, History, extrapolate, record
from varxl._solvers.blas cimport multiply
from varxl._solvers.forest cimport Forest, is_in_dual_ball, shrink
from varxl._solvers.runtime cimport allocate, hot, poll, real, real_dot
from varxl._solvers.tree cimport GroupTree
from varxl._solvers.working_set cimport Task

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


cdef struct Step:  # with Z the predictors in `columns` times `scale`
    bint factored  # the matrix is a factor of I − (I + ZᵀZ)⁻¹, and not that inverse
    Py_ssize_t rows, width  # of the matrix
    const Py_ssize_t* columns
    const double* scale
    double trace  # ‖Z‖²


cdef struct Run:
    Forest forest
    Block* blocks
    Py_ssize_t n_blocks, depth, stride
    bint has_l1
    double target, trace, penalty  # on the scale where the response's sum of squares is 1


cdef inline hot reflect(Run* run, Py_ssize_t block, real* arrays, real* move) noexcept nogil:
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


cdef inline hot advance(
    Run* run, Py_ssize_t block, real* arrays, real* step, real* spare
) noexcept nogil:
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
    cdef real relaxation = 1.7, half = 0.5, penalty = 0, shrinkage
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


cdef inline hot ridge_step(
    Step* step, real* matrix, real* transposed, bint by_equation, int k, real* move, real* out,
    real* spare,
) noexcept nogil:
    """out = move − matrix.T @ matrix @ move if `factored`, or else matrix @ move.

    `move` and `out` have shape (d, k). If `by_equation` they have shape (k, d), and then the
    matrix is needed `transposed` too.
    """
    cdef int n = step.rows, d = step.width
    cdef bint factored = step.factored
    cdef real* first = spare if factored else out
    cdef Py_ssize_t i
    if by_equation:
        multiply(False, k, n, d, move, transposed, first)
    else:
        multiply(False, n, k, d, matrix, move, first)
    if factored:
        if by_equation:
            multiply(False, k, d, n, first, matrix, out)
        else:
            multiply(True, d, k, n, matrix, first, out)
        for i in range(<Py_ssize_t>k * d):
            out[i] = move[i] - out[i]


cdef inline void plant(
    Forest* f, GroupTree tree, Step* step, double lam, Py_ssize_t n_blocks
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
        for a in range(step.width):
            owner = &tree._owner[step.columns[a] * k + block]
            for i in range(width):
                if owner[i] != node or f.by_entry:
                    node = f.run_node[run] = owner[i]
                    f.level[node] = step.scale[a]
                    run += 1
                position += 1
                f.run_end[run - 1] = position
    f.first_run[n_blocks] = run
    for node in range(tree.n_nodes - 1, 0, -1):
        if f.level[node] > 0:
            f.level[f.parent[node]] = f.level[node]
        f.level[node] *= lam * tree._weight[node]


cdef inline void load(
    Py_ssize_t k, const double* anchor, double up, const double* corr, double down, real* arrays,
    Py_ssize_t stride, Py_ssize_t n,
) noexcept nogil:
    """One predictor's entries of START and MIRROR."""
    cdef Py_ssize_t i
    for i in range(k):
        arrays[START * n + i * stride] = <real>(anchor[i] * up + corr[i] * down)
        arrays[MIRROR * n + i * stride] = <real>(anchor[i] * up - corr[i] * down)


cdef inline Py_ssize_t split(
    Task task, GroupTree tree, Forest forest, Py_ssize_t n_blocks, Step* step, real* matrix,
    Py_ssize_t depth, Py_ssize_t max_iter,
) except -1:
    """Iterate until the duality gap looks to be below the task's target, and count the iterations.

    The matrix's type sets the precision. There is one block, or one for each equation; `forest`
    has their nodes. The anchor is the task's dual point, which gets the last ridge solution.
    """
    cdef Py_ssize_t k = tree.n_series, d = step.width, n_nodes = tree.n_nodes
    cdef Py_ssize_t n = d * k // n_blocks, width = k // n_blocks
    cdef bint transposes = step.factored and n_blocks > 1
    cdef double total = task.moments.total
    cdef Run run
    run.n_blocks, run.depth, run.stride = n_blocks, depth, (N_ARRAYS + 2 * depth) * n
    run.has_l1, run.target, run.trace, run.penalty = tree.has_l1, task.target / total, step.trace, 0
    cdef Py_ssize_t n_reals = n_blocks * run.stride + (3 * d + step.rows) * k
    n_reals += transposes * d * step.rows
    run.blocks = <Block*>allocate(
        n_blocks * sizeof(Block) + 3 * n_nodes * sizeof(double) + 2 * d * k * sizeof(int)
        + (2 * n_blocks + 1) * sizeof(Py_ssize_t) + n_reals * sizeof(real)
    )
    memset(run.blocks, 0, n_blocks * sizeof(Block))
    forest.size, forest.level = n, <double*>(run.blocks + n_blocks)
    forest.squares, forest.factor = forest.level + n_nodes, forest.level + 2 * n_nodes
    forest.first_run = <Py_ssize_t*>(forest.factor + n_nodes)
    cdef Py_ssize_t* live = forest.first_run + n_blocks + 1
    forest.run_end = <int*>(live + n_blocks)
    forest.run_node = forest.run_end + d * k
    run.forest = forest
    cdef real* memory = <real*>(forest.run_node + d * k)
    cdef real* moves = memory + n_blocks * run.stride  # of the unfinished blocks alone
    cdef real* steps = moves + d * k
    cdef real* last_steps = steps + d * k
    cdef real* spare = last_steps + d * k
    cdef real* transposed = spare + step.rows * k if transposes else matrix

    cdef Py_ssize_t a, b, i, j, n_live = n_blocks, kept, iteration = 0
    cdef double unit = sqrt(total), work = 0, up, down
    cdef double* coef = &task._coef[0, 0]
    cdef double* anchor = &task._dual_point[0, 0]
    # Entry (a, i) of an array is at a · by_predictor + i · by_equation.
    cdef Py_ssize_t by_predictor = width, by_equation = run.stride if width == 1 else 1
    try:
        with nogil:
            for a in range(d * transposes):
                for i in range(step.rows):
                    transposed[a * step.rows + i] = matrix[i * d + a]
            plant(&run.forest, tree, step, task.lam / unit, n_blocks)
            for a in range(d):
                j, up, down = step.columns[a] * k, 1 / (step.scale[a] * unit), step.scale[a] / unit
                load(
                    k, anchor + j, up, &task._corr[0, 0] + j, down, memory + a * by_predictor,
                    by_equation, n,
                )
                for i in range(k * run.has_l1):
                    memory[L1 * n + a * by_predictor + i * by_equation] = <real>(
                        task.lam * down * tree._l1[j + i]
                    )
            for b in range(n_blocks):
                live[b] = b
                memset(memory + b * run.stride + OFFSET * n, 0, n * sizeof(real))

            while n_live and iteration < max_iter:
                iteration += 1
                poll(&work, (4.0 * step.rows + 100) * n * n_live)
                for a in range(n_live):
                    reflect(&run, live[a], &memory[live[a] * run.stride], moves + a * n)
                ridge_step(
                    step, matrix, transposed, n_blocks > 1, n_live * width, moves, steps, spare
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
                j, up = step.columns[a] * k, step.scale[a] * unit
                for i in range(k):
                    coef[j + i] = memory[COEF * n + a * by_predictor + i * by_equation] * up
                    anchor[j + i] += last_steps[a * width + i * (n if width == 1 else 1)] * up
    finally:
        free(run.blocks)
    return iteration
