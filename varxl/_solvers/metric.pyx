"""The splitting's metric: a ridge weight for each predictor, to match the penalty's curvature.

The prox stays exact only if the metric is constant over the predictors that groups tie together,
so there is one value for each such cluster.
"""

import numpy as np

from libc.math cimport exp, fabs, log, pow, sqrt

from varxl._solvers.tree cimport GroupTree

cdef double FLATTEST = 1e-9  # the least curvature, as a share of the cap


cdef void find_caps(
    const Py_ssize_t[::1] columns, const Py_ssize_t[::1] cluster, const double[::1] diagonal,
    Py_ssize_t n_rows, bint by_equation, double[::1] count, double[::1] cap,
) noexcept nogil:
    """Each cluster's size, and the most that the loss's own curvature lets its metric be."""
    cdef Py_ssize_t a, c, n_clusters = 0
    cdef double largest = 0
    for a in range(columns.shape[0]):
        c = cluster[columns[a]]
        n_clusters += count[c] == 0
        count[c] += 1
        cap[c] += diagonal[columns[a]]
        largest = max(largest, diagonal[columns[a]])
    # Many idle predictors could together absorb the fit, so their cap grows with their number.
    # Equations that finish one by one bear a higher cap. All was found by trial.
    cdef double factor = pow(max(<double>n_clusters / n_rows, 1), 0.6)
    factor *= 0.8 if by_equation else 0.45
    for c in range(count.shape[0]):
        if count[c]:
            cap[c] = factor * (cap[c] / count[c] or largest or 1)
            if count[c] > 1:
                cap[c] *= pow(count[c], 0.37)


def estimate(
    GroupTree tree not None, const Py_ssize_t[::1] cluster, const Py_ssize_t[::1] columns,
    const double[::1] diagonal, Py_ssize_t n_rows, bint by_equation, double lam,
    const double[:, ::1] coef, const double[:, ::1] corr,
):
    """For each of `columns`, the geometric mean of its cluster's curvatures, each capped.

    `cluster` labels all d predictors, `diagonal` holds their sums of squares over `n_rows` rows,
    and `corr` is the negative gradient near the (d, k) `coef`.
    """
    tree.check(coef)
    tree.check(corr)
    cdef Py_ssize_t d = tree.n_predictors, k = tree.n_series, a, i, j, node, n_busy = 0
    result = np.empty(columns.shape[0])
    cdef double[::1] metric = result
    cdef double[::1] memory = np.zeros(3 * d + k + tree.size + 2 * tree.n_nodes)
    cdef double[::1] count = memory[:d], cap = memory[d:2 * d]
    cdef double* logs = &memory[2 * d]
    cdef double* busy = logs + d
    cdef double* trial = busy + k
    cdef double* inherited = trial + tree.size
    cdef double curvature, product, height
    with nogil:
        find_caps(columns, cluster, diagonal, n_rows, by_equation, count, cap)
        # One gradient step gives a size to the groups that are about to enter.
        for a in range(columns.shape[0]):
            j = columns[a]
            height = cap[cluster[j]]
            for i in range(k):
                trial[j * k + i] = coef[j, i] * height + corr[j, i]
        tree.apply_prox(trial, lam, trial, inherited)
        for a in range(columns.shape[0]):
            for i in range(k):
                busy[i] += fabs(trial[columns[a] * k + i])
        for i in range(k):
            n_busy += busy[i] > 0

        tree.evaluate(trial, inherited)
        inherited[0] = 0
        for node in range(1, tree.n_nodes):
            inherited[node] = inherited[tree._parent[node]] + (
                0.6 * lam * tree._weight[node] / sqrt(inherited[node]) if inherited[node] else 1
            )
        for a in range(columns.shape[0]):
            j, product = columns[a], 1
            for i in range(k):
                curvature = inherited[tree._owner[j * k + i]]
                if tree.has_l1 and tree._l1[j * k + i] > 0:
                    curvature += 0.6 * lam * tree._l1[j * k + i] / fabs(trial[j * k + i])
                if curvature < 1 and busy[i] > 0:
                    product *= max(curvature, FLATTEST)
                    if product < 1e-200:
                        logs[cluster[j]] += log(product)
                        product = 1
            if product < 1:
                logs[cluster[j]] += log(product)
        for j in range(d):
            if logs[j]:
                cap[j] *= exp(logs[j] / (count[j] * n_busy))
        for a in range(columns.shape[0]):
            metric[a] = cap[cluster[columns[a]]]
    return result
