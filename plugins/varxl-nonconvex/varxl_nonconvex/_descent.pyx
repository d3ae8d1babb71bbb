# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""Coordinate descent for MCP and SCAD, one equation at a time."""

import numpy as np

from libc.math cimport copysign, fabs, sqrt


cdef inline double threshold(double pull, double level, double gamma, double flat) noexcept nogil:
    """The minimiser, times its curvature, of a coordinate's quadratic plus its penalty.

    The penalty's slope is `level` up to `flat · level`, and falls to zero at `gamma · level`.
    """
    cdef double size = fabs(pull)
    if size <= level * (1 + 1e-12):
        return 0
    if size <= (1 + flat) * level:
        return copysign(size - level, pull)
    if size < gamma * level:
        return copysign(((gamma - flat) * size - gamma * level) / (gamma - flat - 1), pull)
    return pull


def descend(
    const double[:, ::1] gram, const double[::1] cross, const double[::1] level,
    double gamma, double flat, double[::1] coef, double target,
):
    """Sweep the coordinates that are or want to be active, for a bounded amount of work.

    Stationarity is the largest move, in fitted values, that a single coordinate still wants.
    Returns it as it was on entry, and changes nothing if that is at most `target`.
    """
    cdef Py_ssize_t d = coef.shape[0], a, b, j, size = 0
    if not gram.shape[0] == gram.shape[1] == cross.shape[0] == level.shape[0] == d:
        raise ValueError("the problem and the coefficients differ in shape")
    cdef double[::1] slope = np.subtract(cross, np.dot(gram, coef))
    cdef Py_ssize_t[::1] active = np.empty(d, dtype=np.intp)
    cdef double stationarity = 0, new, move, largest, curvature
    with nogil:
        for j in range(d):
            curvature = gram[j, j]
            if curvature > 0:
                new = threshold(slope[j] + curvature * coef[j], level[j], gamma, flat) / curvature
                stationarity = max(stationarity, fabs(new - coef[j]) * sqrt(curvature))
                if new != 0 or coef[j] != 0:
                    active[size] = j
                    size += 1
    if stationarity <= target:
        return stationarity

    rows = np.asarray(active[:size])
    cdef double[:, ::1] block = np.asarray(gram).take(rows, axis=0).take(rows, axis=1)
    cdef double[::1] pull = np.asarray(slope)[rows]
    cdef Py_ssize_t _sweep
    with nogil:
        for _sweep in range(min(1000, 1 + 50_000_000 // (size * size))):
            largest = 0
            for a in range(size):
                j, curvature = active[a], block[a, a]
                new = threshold(pull[a] + curvature * coef[j], level[j], gamma, flat) / curvature
                move = new - coef[j]
                if move != 0:
                    coef[j] = new
                    largest = max(largest, fabs(move) * sqrt(curvature))
                    # pull -= move * block[a]
                    for b in range(size):
                        pull[b] -= move * block[a, b]
            if largest <= 0.3 * target:
                break
    return stationarity
