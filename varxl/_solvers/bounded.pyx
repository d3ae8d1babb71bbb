"""A Newton step that respects lower bounds."""

import numpy as np

from libc.math cimport fabs

from varxl._solvers.runtime cimport hot, poll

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
