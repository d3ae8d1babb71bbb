"""The passes over a working set's (d, k) entries that Newton's method on the scales needs."""

import numpy as np

from libc.math cimport fabs, sqrt

from varxl._solvers.runtime cimport hot
from varxl._solvers.tree cimport GroupTree


cdef inline double clip(double value, double bound) noexcept nogil:
    value = value if value < bound else bound
    return value if value > -bound else -bound


cdef struct Sums:
    double slope, missed, paid


cdef hot read_run(
    Py_ssize_t n, const double* corr, const double* shift, const double* bound, double ridge,
    double scale, double* slope, double* dual_point, Sums* sums,
) noexcept nogil:
    """`Entries.read` for a run of entries in one group."""
    cdef double squares = 0, missed = 0, paid = 0, inverse = 1 / ridge if ridge > 0 else 0, s, w
    cdef Py_ssize_t i
    for i in range(n):
        slope[i] = corr[i] - clip(corr[i], bound[i])
    for i in range(n):
        dual_point[i] = ridge * corr[i] - shift[i]
    for i in range(n):
        s, w = slope[i], dual_point[i]
        squares += s * s
        missed += (w - scale * s) * (w - scale * s)
        paid += 0.5 * w * (w * inverse - corr[i]) + bound[i] * fabs(w)
    sums.slope = squares
    sums.missed += missed
    sums.paid += paid


cdef hot aim_run(
    Py_ssize_t n, const double* corr, const double* dual_point, const double* slope,
    const double* bound, double lack, double gain, double before, double scale, double* shift,
) noexcept nogil:
    """`Entries.aim` for such a run."""
    cdef Py_ssize_t i
    for i in range(n):
        shift[i] = lack * corr[i] + scale * clip(
            corr[i] + gain * (dual_point[i] - before * slope[i]), bound[i]
        )


cdef Py_ssize_t[:, ::1] run_ends(GroupTree tree):
    """At each run's first entry, where in the predictor's row it ends."""
    cdef Py_ssize_t[:, ::1] ends = np.empty((tree.n_predictors, tree.n_series), np.intp)
    cdef Py_ssize_t i, j, start, k = tree.n_series
    for j in range(tree.n_predictors):
        start = 0
        for i in range(1, k + 1):
            if i == k or tree._owner[j * k + i] != tree._owner[j * k + start]:
                ends[j, start], start = i, i
    return ends


cdef class Entries:
    """For a tree of disjoint groups, at one λ.

    A ridge at the scales `base`, whose response has gained Z · shift, has the negative gradient
    `corr` and the solution base · corr − shift. That is the dual point. The coefficients are
    scales · slope, where the slope is what the lasso term leaves of `corr`. The two agree once the
    shift is right.
    """

    cdef GroupTree tree
    cdef const double[::1] diagonal
    cdef readonly object slope, dual_point, shift
    cdef double[:, ::1] _slope, _dual_point, _shift
    cdef const double[:, ::1] corr, bound
    cdef Py_ssize_t[:, ::1] run_end

    def __init__(self, GroupTree tree not None, double lam, const double[::1] diagonal):
        """`diagonal` is the Gram matrix's."""
        self.tree, self.diagonal = tree, diagonal
        self.bound = lam * tree.l1 if tree.has_l1 else np.zeros((1, tree.n_series))
        self.run_end = run_ends(tree)
        self.slope, self.dual_point, self.shift = np.zeros((3, tree.n_predictors, tree.n_series))
        self._slope, self._dual_point, self._shift = self.slope, self.dual_point, self.shift

    def read(self, const double[:, ::1] corr, const double[::1] base, const double[::1] scales):
        """Set `slope` and `dual_point`.

        Returns each group's norm of the slope, a bound on ½‖Z(coefficients − dual_point)‖², and
        what the dual point pays the ridge and the lasso term, less ½⟨corr, dual_point⟩.
        """
        cdef GroupTree tree = self.tree
        tree.check(corr)
        self.corr = corr
        norms = np.zeros(tree.n_nodes)
        cdef double[::1] squares = norms
        cdef Py_ssize_t i, j, node, k = tree.n_series
        cdef double reach = 0
        cdef Sums sums = Sums(0, 0, 0)
        with nogil:
            for j in range(tree.n_predictors):
                i, sums.missed = 0, 0
                while i < k:
                    node = tree._owner[j * k + i]
                    read_run(
                        self.run_end[j, i] - i, &corr[j, i], &self._shift[j, i],
                        &self.bound[j * tree.has_l1, i], base[node], scales[node],
                        &self._slope[j, i], &self._dual_point[j, i], &sums,
                    )
                    squares[node] += sums.slope
                    i = self.run_end[j, i]
                reach += sqrt(sums.missed * self.diagonal[j])
        return np.sqrt(norms, out=norms), 0.5 * reach * reach, sums.paid

    def aim(
        self, const double[::1] old_base, const double[::1] old_scales, const double[::1] base,
        const double[::1] scales, const double[::1] echo,
    ):
        """Set the shift with which a ridge at `base` stands in for one at `scales`.

        `echo` is each predictor's zᵀK⁻¹z: how much of its own shift comes back in its gradient.
        """
        cdef GroupTree tree = self.tree
        cdef Py_ssize_t i, j, node, k = tree.n_series
        cdef double gain, share
        with nogil:
            for j in range(tree.n_predictors):
                i = 0
                while i < k:
                    node = tree._owner[j * k + i]
                    share = old_base[node] * echo[j]  # above 1 for an exception, which K leaves out
                    gain = echo[j] if share > 1 else echo[j] / max(1 - share, 0.1)
                    aim_run(
                        self.run_end[j, i] - i, &self.corr[j, i], &self._dual_point[j, i],
                        &self._slope[j, i], &self.bound[j * tree.has_l1, i],
                        base[node] - scales[node], gain, old_scales[node], scales[node],
                        &self._shift[j, i],
                    )
                    i = self.run_end[j, i]
