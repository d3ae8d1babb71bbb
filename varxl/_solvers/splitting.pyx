"""Douglas–Rachford splitting with Anderson acceleration, for any tree of groups.

Each iteration takes the penalty's prox and then the loss's prox, which is an exact ridge
regression. Correlation between predictors therefore costs few extra iterations.
"""

import numpy as np

from libc.math cimport INFINITY
from libc.string cimport memcpy

from varxl._solvers.blas cimport gemv, inner_product
from varxl._solvers.cholesky cimport Factor, eliminate, solve_lower, solve_upper
from varxl._solvers.quadratic cimport Quadratic
from varxl._solvers.runtime cimport hot, poll
from varxl._solvers.tree cimport GroupTree

cdef enum:
    MAX_DEPTH = 8

cdef double RELAXATION = 1.7
cdef double TOLERATED_GROWTH = 4  # of the squared residual, before an extrapolation is undone


cdef struct History:
    Py_ssize_t size, depth, count
    double* residuals  # (depth, size), a ring
    double* iterates  # (depth, size): where the plain method would have gone
    double products[MAX_DEPTH][MAX_DEPTH]


cdef hot reflect(Py_ssize_t n, const double* coef, const double* state, double* out) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = 2 * coef[i] - state[i]


cdef hot advance(
    Py_ssize_t n, const double* coef, const double* state, const double* corr,
    double* residual, double* iterate,
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double relaxation = RELAXATION
    for i in range(n):
        residual[i] = corr[i] + coef[i] - state[i]
        iterate[i] = state[i] + relaxation * residual[i]


cdef double record(History* h) noexcept nogil:
    """Take in the newest residual, and return its squared norm."""
    cdef Py_ssize_t i, slot = h.count % h.depth
    h.count += 1
    # products[slot] = residuals @ residuals[slot]
    gemv(
        False, min(h.count, h.depth), h.size, h.residuals, h.residuals + slot * h.size,
        h.products[slot],
    )
    for i in range(min(h.count, h.depth)):
        h.products[i][slot] = h.products[slot][i]
    return h.products[slot][slot]


cdef void extrapolate(History* h, double* state) noexcept nogil:
    """Mix the iterates with the weights, summing to one, that give the least mixed residual."""
    cdef double upper[MAX_DEPTH * MAX_DEPTH]
    cdef double inverse_diagonal[MAX_DEPTH]
    cdef double mix[MAX_DEPTH]
    cdef Factor factor
    factor.upper, factor.inverse_diagonal = &upper[0], &inverse_diagonal[0]
    factor.stride, factor.size = MAX_DEPTH, min(h.count, h.depth)
    cdef Py_ssize_t i, j
    cdef double total = 0
    for i in range(factor.size):
        for j in range(i, factor.size):
            upper[i * MAX_DEPTH + j] = h.products[i][j]
        upper[i * MAX_DEPTH + i] *= 1 + 1e-10
        eliminate(&factor, i, 1e-10 * h.products[i][i])
        mix[i] = 1
    solve_lower(&factor, mix)
    solve_upper(&factor, mix)
    for i in range(factor.size):
        total += mix[i]
    for i in range(factor.size):
        mix[i] /= total
    # state = mix @ iterates
    gemv(True, factor.size, h.size, h.iterates, mix, state)


def split(
    Quadratic ridge not None, GroupTree tree not None, double lam, double[:, ::1] state,
    double total, double trace, double target, Py_ssize_t depth, Py_ssize_t max_iter,
):
    """Iterate from `state` until the duality gap is below `target`.

    `ridge` gives the loss's negative gradient at the loss's prox of a point. `total` is ‖Y‖² and
    `trace` is ‖Z‖². Returns the iteration count, the coefficients, and the last ridge solution,
    whose residual is the dual point.
    """
    tree.check(state)
    if ridge.size != tree.size or not 1 <= depth <= MAX_DEPTH or max_iter < 1:
        raise ValueError("the loss, the grouping or the limits do not fit together")
    cdef Py_ssize_t n = tree.size, iteration = 0, slot
    points = np.empty((3, tree.n_predictors, tree.n_series))
    cdef double[:, :, ::1] point = points
    cdef double[:, :, ::1] ring = np.empty((2, depth, n))
    cdef double[::1] tree_scratch = tree.new_scratch(), ridge_scratch = ridge.new_scratch()
    cdef double* z = &state[0, 0]
    cdef double* coef = &point[0, 0, 0]
    cdef double* reflected = &point[1, 0, 0]
    cdef double* corr = &point[2, 0, 0]
    cdef History history
    history.size, history.depth, history.count = n, depth, 0
    history.residuals, history.iterates = &ring[0, 0, 0], &ring[1, 0, 0]

    cdef double work = 0, square, previous = INFINITY, penalty, excess, gap
    cdef double check_below = 30 * target * target / total
    with nogil:
        while iteration < max_iter:
            iteration += 1
            poll(&work, ridge.flops + 100.0 * n)
            slot = history.count % depth
            tree.apply_prox(z, lam, coef, &tree_scratch[0])
            reflect(n, coef, z, reflected)
            ridge.correlate(reflected, corr, &ridge_scratch[0])
            advance(n, coef, z, corr, history.residuals + slot * n, history.iterates + slot * n)
            square = record(&history)

            if square <= check_below:
                penalty = lam * tree.evaluate(coef, &tree_scratch[0])
                excess = tree.bound_dual_norm(corr, lam, 0.1, &tree_scratch[0]) / lam
                # The first two terms bound ½‖R(coef) − R(ridge solution)/excess‖².
                gap = (
                    trace * square + total * (1 - 1 / excess) ** 2
                    + penalty - inner_product(n, coef, corr) / excess
                )
                if (gap <= target and penalty > 0) or square == 0:
                    break
                # The gap falls in step with the residual, which says when to look again.
                check_below = square * min(1, 1.2 * target / gap) ** 2

            if history.count > 2 and not square <= TOLERATED_GROWTH * previous:
                memcpy(z, history.iterates + (slot + depth - 1) % depth * n, n * sizeof(double))
                history.count = 0
            else:
                extrapolate(&history, z)
                previous = square
    return iteration, points[0], np.add(points[1], points[2], out=points[1])
