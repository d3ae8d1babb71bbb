"""Means and linear filters down the rows of a matrix."""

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


def known_means(const double[:, ::1] values not None):
    """The mean of each column, which skips NaN; zero if that leaves nothing."""
    cdef Py_ssize_t row, i, k = values.shape[1]
    cdef double value
    result, counts = np.zeros(k), np.zeros(k)
    cdef double[::1] total = result, count = counts
    with nogil:
        for row in range(values.shape[0]):
            for i in range(k):
                value = values[row, i]
                total[i] += value if value == value else 0
                count[i] += 1 if value == value else 0
    return result / np.maximum(counts, 1)


def lag_sums(const double[:, ::1] series not None, const double[:, ::1] coef not None):
    """Σ coef[i, ℓ] · series[i, t − 1 − ℓ] for (k, T) series, with zeros before the first value."""
    cdef Py_ssize_t i, lag, t
    cdef double weight
    if coef.shape[0] != series.shape[0]:
        raise ValueError("each series needs a row of coefficients")
    result = np.zeros((series.shape[0], series.shape[1]))
    cdef double[:, ::1] sums = result
    with nogil:
        for i in range(series.shape[0]):
            for lag in range(coef.shape[1]):
                weight = coef[i, lag]
                for t in range(lag + 1, series.shape[1]):
                    sums[i, t] += weight * series[i, t - 1 - lag]
    return result
