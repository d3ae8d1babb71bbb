"""Newton steps that respect lower bounds."""

import numpy as np

from libc.math cimport fabs

from varxl._solvers.cholesky cimport Factor, append, solve_lower, solve_upper
from varxl._solvers.runtime cimport dot, hot, poll

cdef double DAMPING = 1e-5  # collinear groups make the Hessian singular
cdef Py_ssize_t MOST_SWEEPS = 60


cdef hot add_row(Py_ssize_t n, float factor, const float* row, float* out) noexcept nogil:
    # out += factor * row; for a few hundred numbers, a call to BLAS costs more than the loop
    cdef Py_ssize_t i
    for i in range(n):
        out[i] += factor * row[i]


def bounded_step(
    const float[:, ::1] hessian, const double[::1] right, const double[::1] lower, double accuracy
):
    """Roughly minimise ½ xᵀ · hessian · x − right · x over x ≥ lower, where lower ≤ 0.

    Groups' pushes are nearly orthogonal, so a few sweeps of coordinate descent cut the projected
    gradient by the factor `accuracy`.
    """
    cdef Py_ssize_t n = right.shape[0]
    if not hessian.shape[0] == hessian.shape[1] == lower.shape[0] == n:
        raise ValueError("the Hessian, the right side and the bounds do not conform")
    result = np.zeros(n)
    cdef double[::1] x = result
    cdef float[::1] slope = np.empty(n, np.float32)
    cdef double unit = 0, curvature, new, largest, first = 0, work = 0
    cdef float change
    cdef Py_ssize_t i, _sweep
    with nogil:
        for i in range(n):
            unit = max(unit, fabs(right[i]))
        for i in range(n):
            slope[i] = <float>(right[i] / unit) if unit else 0
        for _sweep in range(MOST_SWEEPS if unit else 0):
            poll(&work, 2.0 * n * n)
            largest = 0
            for i in range(n):
                curvature = hessian[i, i] * (1 + DAMPING)
                new = lower[i]
                if curvature > 0:
                    new = max(x[i] + unit * slope[i] / curvature, new)
                change = <float>((x[i] - new) / unit)
                if change != 0:
                    x[i] = new
                    largest = max(largest, fabs(change) * curvature)
                    add_row(n, change, &hessian[i, 0], &slope[0])
            first = max(first, largest)
            if largest <= accuracy * first:
                break
    return result


def exact_bounded_step(
    const double[:, ::1] hessian, const double[::1] right, const double[::1] lower
):
    """The same by an active-set method, for a few groups that may be nearly collinear."""
    cdef Py_ssize_t n = right.shape[0], i, a, best, _turn
    if not hessian.shape[0] == hessian.shape[1] == lower.shape[0] == n:
        raise ValueError("the Hessian, the right side and the bounds do not conform")
    result = np.zeros(n)
    cdef double[::1] x = result
    cdef double[:, ::1] memory = np.empty((n + 4, n + 1))
    cdef Py_ssize_t[::1] free = np.empty(n, np.intp)
    cdef unsigned char[::1] is_free = np.empty(n, np.uint8)
    cdef Factor factor = Factor(&memory[3, 0], &memory[0, 0], n + 1, 0)
    cdef double* step = &memory[1, 0]
    cdef double* column = &memory[2, 0]
    cdef double length, slope, steepest, floor
    for i in range(n):
        is_free[i] = lower[i] < 0 or right[i] > 0
    for _turn in range(3 * n):
        factor.size = 0
        for i in range(n):
            if is_free[i]:
                floor = 0.1 * DAMPING * fabs(hessian[i, i]) + 1e-300
                for a in range(factor.size):
                    column[a] = hessian[i, free[a]]
                free[factor.size], step[factor.size] = i, right[i] - dot(n, &hessian[i, 0], &x[0])
                append(&factor, column, hessian[i, i] + floor, floor)
        solve_lower(&factor, step)
        solve_upper(&factor, step)
        best, length = -1, 1
        for a in range(factor.size):
            if x[free[a]] + length * step[a] < lower[free[a]]:
                best, length = free[a], (lower[free[a]] - x[free[a]]) / step[a]
        for a in range(factor.size):
            x[free[a]] = max(x[free[a]] + length * step[a], lower[free[a]])
        if best >= 0:
            x[best], is_free[best] = lower[best], False
            continue
        steepest = 0
        for i in range(n):
            slope = 0 if is_free[i] else right[i] - dot(n, &hessian[i, 0], &x[0])
            if slope > steepest:
                best, steepest = i, slope
        if best < 0:
            break
        is_free[best] = True
    return result
