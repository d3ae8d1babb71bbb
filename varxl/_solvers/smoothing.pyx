"""Exponential smoothing down the rows of a matrix."""

import numpy as np

from libc.math cimport isnan


def discounted_sums(const double[:, ::1] values not None, double decay):
    """Each row plus `decay` times the sum before it."""
    cdef Py_ssize_t row, i
    result = np.array(values)
    cdef double[:, ::1] sums = result
    with nogil:
        for row in range(1, sums.shape[0]):
            for i in range(sums.shape[1]):
                sums[row, i] += decay * sums[row - 1, i]
    return result


def moving_means(const double[:, ::1] values not None, double decay):
    """The discounted mean of each column's values so far, which skips NaN; zero before any."""
    cdef Py_ssize_t row, i, k = values.shape[1]
    result = np.empty((values.shape[0], k))
    cdef double[:, ::1] means = result
    cdef double[::1] mean = np.zeros(k), weight = np.zeros(k)
    with nogil:
        for row in range(values.shape[0]):
            for i in range(k):
                weight[i] *= decay
                if not isnan(values[row, i]):
                    weight[i] += 1
                    mean[i] += (values[row, i] - mean[i]) / weight[i]
                means[row, i] = mean[i]
    return result
