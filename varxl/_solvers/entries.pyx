"""The passes over a working set's (d, k) entries that Newton's method on the scales needs."""

import numpy as np

from libc.math cimport fabs, sqrt

from varxl._solvers.tree cimport GroupTree


cdef inline double clip(double value, double bound) noexcept nogil:
    return max(min(value, bound), -bound)


cdef class Entries:
    """For a tree of disjoint groups, at one λ.

    A ridge at the scales `base`, whose response has gained Z · shift, has the negative gradient
    `corr` and the solution base · corr − shift. That is the witness. The coefficients are
    scales · slope, where the slope is what the lasso term leaves of `corr`. The two agree once the
    shift is right.
    """

    cdef GroupTree tree
    cdef double lam
    cdef const double[::1] diagonal
    cdef readonly object slope, witness, shift
    cdef double[:, ::1] _slope, _witness, _shift
    cdef const double[:, ::1] corr

    def __init__(self, GroupTree tree not None, double lam, const double[::1] diagonal):
        """`diagonal` is the Gram matrix's."""
        self.tree, self.lam, self.diagonal = tree, lam, diagonal
        self.slope, self.witness, self.shift = np.zeros((3, tree.n_predictors, tree.n_series))
        self._slope, self._witness, self._shift = self.slope, self.witness, self.shift

    def read(self, const double[:, ::1] corr, const double[::1] base, const double[::1] scales):
        """Set `slope` and `witness`.

        Returns each group's norm of the slope, a bound on ½‖Z(coefficients − witness)‖², and what
        the witness pays the ridge and the lasso term, less ½⟨corr, witness⟩.
        """
        cdef GroupTree tree = self.tree
        tree.check(corr)
        self.corr = corr
        norms = np.zeros(tree.n_nodes)
        cdef double[::1] squares = norms
        cdef Py_ssize_t i, j, node, k = tree.n_series
        cdef double reach = 0, paid = 0, ridge = 0, scale = 0, inverse = 0
        cdef double missed, run, bound, slope, witness
        with nogil:
            for j in range(tree.n_predictors):
                node, missed, run = 0, 0, 0
                for i in range(k):
                    if tree._owner[j * k + i] != node:
                        squares[node] += run
                        node, run = tree._owner[j * k + i], 0
                        ridge, scale = base[node], scales[node]
                        inverse = 1 / ridge if ridge > 0 else 0
                    bound = self.lam * tree._l1[j * k + i] if tree.has_l1 else 0
                    slope = corr[j, i] - clip(corr[j, i], bound)
                    witness = ridge * corr[j, i] - self._shift[j, i]
                    self._slope[j, i], self._witness[j, i] = slope, witness
                    run += slope * slope
                    missed += (witness - scale * slope) * (witness - scale * slope)
                    paid += 0.5 * witness * (witness * inverse - corr[j, i]) + bound * fabs(witness)
                squares[node] += run
                reach += sqrt(missed * self.diagonal[j])
        return np.sqrt(norms, out=norms), 0.5 * reach * reach, paid

    def aim(
        self, const double[::1] old_base, const double[::1] old_scales, const double[::1] base,
        const double[::1] scales, const double[::1] echo,
    ):
        """Set the shift with which a ridge at `base` stands in for one at `scales`.

        `echo` is each predictor's zᵀK⁻¹z: how much of its own shift comes back in its gradient.
        """
        cdef GroupTree tree = self.tree
        cdef Py_ssize_t i, j, node, k = tree.n_series
        cdef double gain = 0, before = 0, scale = 0, lack = 0, settled
        with nogil:
            for j in range(tree.n_predictors):
                node = 0
                for i in range(k):
                    if tree._owner[j * k + i] != node:
                        node = tree._owner[j * k + i]
                        before, scale = old_scales[node], scales[node]
                        lack = base[node] - scale
                        gain = echo[j] / max(1 - old_base[node] * echo[j], 0.1)
                        if old_base[node] * echo[j] > 1:  # an exception, which K leaves out
                            gain = echo[j]
                    self._shift[j, i] = lack * self.corr[j, i]
                    if tree.has_l1:
                        settled = self.corr[j, i] + gain * (
                            self._witness[j, i] - before * self._slope[j, i]
                        )
                        self._shift[j, i] += scale * clip(settled, self.lam * tree._l1[j * k + i])
