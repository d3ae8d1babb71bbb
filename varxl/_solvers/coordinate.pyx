"""Active-set coordinate descent for the weighted lasso and elastic net, one equation at a time.

Coordinate steps bring in the predictors that break the optimality conditions. An exact solve on
the active set then does the work of the many sweeps that correlated predictors would need.
"""

import numpy as np

from libc.math cimport INFINITY, copysign, fabs
from libc.string cimport memcpy, memset

from varxl._solvers.cholesky cimport Factor, append, eliminate, remove, solve_lower, solve_upper
from varxl._solvers.quadratic cimport duality_gap
from varxl._solvers.runtime cimport axpy, hot, poll, subtract4

cdef double ROUNDING = 1e-12  # a smaller relative violation is not one
cdef double DAMPING = 1e-11  # keeps the factor defined when active predictors are collinear
cdef Py_ssize_t SWEEP_FROM = 96  # from this many active predictors, sweeps may beat a factorisation


cdef struct Equation:
    Py_ssize_t d, capacity
    double lam, ridge, total
    const double* gram
    const double* cross
    const double* weight
    double* coef
    double* corr  # negative gradient of the smooth part
    Py_ssize_t* active
    Py_ssize_t n_active
    Py_ssize_t* violators
    Py_ssize_t n_violators
    double* slope
    double* step
    Factor factor  # of the first factor.size active predictors


cdef inline double ridge_term(Equation* e, Py_ssize_t j) noexcept nogil:
    return e.lam * e.ridge * e.weight[j]


cdef inline double diagonal(Equation* e, Py_ssize_t j) noexcept nogil:
    return e.gram[j * e.d + j] + ridge_term(e, j)


cdef hot refresh(Equation* e) noexcept nogil:
    # corr = cross - gram @ coef - ridge_term * coef
    cdef const double* rows[4]
    cdef double values[4]
    cdef Py_ssize_t a, j, held = 0
    memcpy(e.corr, e.cross, e.d * sizeof(double))
    for a in range(e.n_active):
        j = e.active[a]
        e.corr[j] -= ridge_term(e, j) * e.coef[j]
        rows[held], values[held] = e.gram + j * e.d, e.coef[j]
        held += 1
        if held == 4:
            subtract4(e.d, values, rows, e.corr)
            held = 0
    for a in range(held):
        axpy(e.d, -values[a], rows[a], e.corr)


cdef hot coordinate_step(Equation* e, Py_ssize_t j) noexcept nogil:
    cdef double curvature = diagonal(e, j)
    cdef double pull = e.corr[j] + curvature * e.coef[j]
    cdef double new = copysign(max(fabs(pull) - e.lam * e.weight[j], 0), pull) / curvature
    cdef double change = new - e.coef[j]
    e.coef[j] = new
    e.corr[j] -= ridge_term(e, j) * change
    axpy(e.d, -change, e.gram + j * e.d, e.corr)


cdef hot flag_violators(Equation* e, unsigned char* flags) noexcept nogil:
    # flags = abs(corr) > lam * weight
    cdef const double* corr = e.corr
    cdef const double* weight = e.weight
    cdef double lam = e.lam * (1 + ROUNDING)
    cdef Py_ssize_t j, d = e.d
    for j in range(d):
        flags[j] = fabs(corr[j]) > lam * weight[j]


cdef double find_violators(Equation* e) noexcept nogil:
    """List the zero coefficients that want to move; return the dual norm over λ, at least 1."""
    cdef double excess = 1
    cdef Py_ssize_t v, j, found = 0, count = 0
    cdef unsigned char* flags = <unsigned char*>e.step
    flag_violators(e, flags)
    for j in range(e.d):  # with no branch, which would be mispredicted
        e.violators[found] = j
        found += flags[j]
    for v in range(found):
        j = e.violators[count] = e.violators[v]
        excess = max(excess, fabs(e.corr[j]) / (e.lam * e.weight[j]))
        count += e.coef[j] == 0
    e.n_violators = count
    return excess


cdef double measure_gap(Equation* e) noexcept nogil:
    cdef double explained = 0, overlap = 0, penalty = 0
    cdef Py_ssize_t a, j
    for a in range(e.n_active):
        j = e.active[a]
        explained += e.cross[j] * e.coef[j]
        overlap += e.corr[j] * e.coef[j]
        penalty += e.weight[j] * fabs(e.coef[j])
    return duality_gap(
        0.5 * (e.total - explained - overlap) + e.lam * penalty,
        e.total, explained, overlap, find_violators(e),
    )


cdef void admit(Equation* e) noexcept nogil:
    """Step on the worst violators, greedily: one step often satisfies a predictor's near twins."""
    cdef Py_ssize_t v, j, best, _admitted
    cdef double excess, gain, best_gain
    for _admitted in range(min(8 + e.n_active // 4, e.capacity - e.n_active)):
        best, best_gain = -1, 0
        for v in range(e.n_violators):
            j = e.violators[v]
            excess = fabs(e.corr[j]) - e.lam * (1 + ROUNDING) * e.weight[j]
            if excess > 0 and e.coef[j] == 0 and diagonal(e, j) > 0:
                gain = excess * excess / diagonal(e, j)
                if gain > best_gain:
                    best, best_gain = j, gain
        if best < 0:
            return
        coordinate_step(e, best)
        e.active[e.n_active] = best
        e.n_active += 1


cdef void sweep(Equation* e) noexcept nogil:
    cdef Py_ssize_t a, kept = 0
    for a in range(e.n_active):
        coordinate_step(e, e.active[a])
        e.active[kept] = e.active[a]
        kept += e.coef[e.active[a]] != 0
    e.n_active = kept


cdef hot factor_row(Equation* e, Py_ssize_t a, bint bordering) noexcept nogil:
    cdef Py_ssize_t b, j = e.active[a]
    cdef const double* source = e.gram + j * e.d
    cdef double* row = e.factor.upper + a * e.factor.stride
    cdef double floor = DAMPING * diagonal(e, j)
    if bordering:
        for b in range(a):
            e.step[b] = source[e.active[b]]
        append(&e.factor, e.step, diagonal(e, j) + floor, floor)
    else:
        for b in range(a + 1, e.n_active):
            row[b] = source[e.active[b]]
        row[a] = diagonal(e, j) + floor
        eliminate(&e.factor, a, floor)


cdef int update_factor(Equation* e, double* work) except -1 nogil:
    cdef Py_ssize_t a, known = e.factor.size
    if known == 0:
        e.factor.size = e.n_active
    for a in range(known, e.n_active):
        factor_row(e, a, known > 0)
        poll(work, <double>e.n_active * a)
    return 0


cdef hot newton_step(Equation* e, bint* arrived) noexcept nogil:
    """Head for the minimum that keeps the signs; drop the first coefficient to reach zero."""
    cdef Py_ssize_t a, kept, blocking = -1
    cdef double length = 1, old, new
    memcpy(e.step, e.slope, e.n_active * sizeof(double))
    solve_lower(&e.factor, e.step)
    solve_upper(&e.factor, e.step)
    for a in range(e.n_active):
        old = e.coef[e.active[a]]
        if (old + length * e.step[a] > 0) != (old > 0):
            blocking, length = a, -old / e.step[a]
    arrived[0] = blocking < 0
    kept = 0
    for a in range(e.n_active):
        old = e.coef[e.active[a]]
        new = old + length * e.step[a]
        if a == blocking or new == 0 or (new > 0) != (old > 0):
            e.coef[e.active[a]] = 0
            remove(&e.factor, kept)
        else:
            e.coef[e.active[a]] = new
            e.active[kept], e.slope[kept] = e.active[a], (1 - length) * e.slope[a]
            kept += 1
    e.n_active = kept


cdef int solve_active(Equation* e, double* work) except -1 nogil:
    cdef Py_ssize_t a, j
    cdef bint arrived = False
    update_factor(e, work)
    for a in range(e.n_active):
        j = e.active[a]
        e.slope[a] = e.corr[j] - copysign(e.lam * e.weight[j], e.coef[j])
    while not arrived:  # each turn but the last drops a coefficient
        newton_step(e, &arrived)
        poll(work, 4.0 * e.n_active * e.n_active)
    refresh(e)
    return 0


cdef void collect_active(Equation* e) noexcept nogil:
    cdef Py_ssize_t j, v, found = 0
    e.n_active = e.factor.size = 0
    for j in range(e.d):
        e.violators[found] = j
        found += e.coef[j] != 0
    for v in range(found):
        j = e.violators[v]
        if e.weight[j] == INFINITY or diagonal(e, j) <= 0 or e.n_active == e.capacity:
            e.coef[j] = 0
        else:
            e.active[e.n_active] = j
            e.n_active += 1


cdef Py_ssize_t solve_equation(
    Equation* e, double tol, Py_ssize_t max_iter, double* gap, double* work
) except -1 nogil:
    cdef Py_ssize_t j, iteration = 0
    cdef double lam = e.lam * (1 + ROUNDING)
    for j in range(e.d):
        if fabs(e.cross[j]) > lam * e.weight[j]:
            break
    else:
        memset(e.coef, 0, e.d * sizeof(double))
        gap[0] = 0
        return 0

    collect_active(e)
    refresh(e)
    gap[0] = measure_gap(e)
    # Sweep for about as long as one factorisation would take.
    cdef Py_ssize_t sweeps = e.n_active // 6 if e.n_active >= SWEEP_FROM else 0
    while iteration < max_iter:
        admit(e)
        if iteration < sweeps:
            sweep(e)
        else:
            solve_active(e, work)
        iteration += 1
        gap[0] = measure_gap(e)
        poll(work, 4.0 * e.d * (e.n_active + 8))
        if gap[0] <= tol * 0.5 * e.total:
            break
    return iteration


def solve_lasso(
    const double[:, ::1] gram, const double[:, ::1] cross, const double[::1] total,
    const double[:, ::1] weight, double lam, double ridge, double[:, ::1] coef,
    Py_ssize_t rank, double tol, Py_ssize_t max_iter,
):
    """Minimise ½‖Y − ZBᵀ‖² + λ Σ weight · (|B| + ridge · B²/2), starting from and into `coef`.

    `gram` is ZᵀZ with rank at most `rank`; `cross` is YᵀZ, of shape (k, d) like `weight` and
    `coef`; `total` holds the k sums of squares of Y. Returns the most iterations that an
    equation took, and the summed duality gap.
    """
    cdef Py_ssize_t k = cross.shape[0], d = cross.shape[1], i, iterations = 0
    if not (
        gram.shape[0] == gram.shape[1] == weight.shape[1] == coef.shape[1] == d
        and total.shape[0] == weight.shape[0] == coef.shape[0] == k
    ):
        raise ValueError("the problem, the weights and the coefficients differ in shape")

    cdef Equation e
    e.d, e.lam, e.ridge, e.gram = d, lam, ridge, &gram[0, 0]
    e.capacity = d if ridge > 0 else min(d, 2 * rank + 16)
    e.factor.stride = e.capacity | 1  # an odd stride spreads a column over the cache's sets
    cdef double[:, ::1] vectors = np.empty((4, d))
    cdef double[:, ::1] upper = np.empty((e.capacity, e.factor.stride))
    cdef Py_ssize_t[:, ::1] lists = np.empty((2, d), dtype=np.intp)
    e.corr, e.slope, e.step = &vectors[0, 0], &vectors[1, 0], &vectors[2, 0]
    e.factor.inverse_diagonal, e.factor.upper = &vectors[3, 0], &upper[0, 0]
    e.active, e.violators = &lists[0, 0], &lists[1, 0]

    cdef double gap, summed_gap = 0, work = 0
    with nogil:
        for i in range(k):
            e.cross, e.weight, e.coef, e.total = &cross[i, 0], &weight[i, 0], &coef[i, 0], total[i]
            iterations = max(iterations, solve_equation(&e, tol, max_iter, &gap, &work))
            summed_gap += gap
    return iterations, summed_gap
