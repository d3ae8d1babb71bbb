"""Nested groups as a tree: the penalty's value, its hierarchical prox and its dual norm."""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport copysign, fabs, sqrt
from libc.string cimport memset

from varxl._solvers.runtime cimport dot, hot

cdef enum:
    SHORTEST_MEAN_RUN = 5  # below this, visiting entries one by one is faster than by runs
    MAX_NEWTON_STEPS = 200


cdef hot soft_threshold(
    Rows rows, const double* values, const double* l1, double level, double* out
) noexcept nogil:
    cdef Py_ssize_t i
    cdef Span span
    cdef double excess
    for span in rows.spans[:rows.count]:
        for i in range(span.start, span.stop):
            excess = fabs(values[i]) - level * l1[i]
            out[i] = copysign(excess if excess > 0 else 0, values[i])


cdef hot add_squares_by_run(
    Rows rows, const Py_ssize_t* run_end, const int* owner, const double* values, double* squares
) noexcept nogil:
    cdef Py_ssize_t run, start, stop
    cdef Span span
    for span in rows.spans[:rows.count]:
        start, run = span.start, span.run
        while start < span.stop:
            stop = min(run_end[run], span.stop)
            squares[owner[start]] += dot(stop - start, values + start, values + start)
            start, run = stop, run + 1


cdef hot add_excess_by_run(
    Py_ssize_t n_runs, const Py_ssize_t* run_end, const int* owner, const double* values,
    const double* l1, double level, double* squares, double* fall,
) noexcept nogil:
    """Add to each group what a soft threshold leaves: its squares, and its products with l1."""
    cdef Py_ssize_t run, i, start = 0
    cdef double excess, square, product
    for run in range(n_runs):
        square = product = 0
        for i in range(start, run_end[run]):
            excess = fabs(values[i]) - level * l1[i]
            excess = excess if excess > 0 else 0
            square += excess * excess
            product += excess * l1[i]
        squares[owner[start]] += square
        fall[owner[start]] += product
        start = run_end[run]


cdef hot add_weighted_sizes(
    Rows rows, const double* values, const double* l1, double* total
) noexcept nogil:
    # total += l1 @ abs(values)
    cdef Py_ssize_t i
    cdef Span span
    cdef double own = 0
    for span in rows.spans[:rows.count]:
        for i in range(span.start, span.stop):
            own += l1[i] * fabs(values[i])
    total[0] += own


cdef hot scale_by_run(
    Rows rows, const Py_ssize_t* run_end, const int* owner, const double* values,
    const double* factor, double* out,
) noexcept nogil:
    cdef Py_ssize_t run, i, start, stop
    cdef Span span
    cdef double scale
    for span in rows.spans[:rows.count]:
        start, run = span.start, span.run
        while start < span.stop:
            stop, scale = min(run_end[run], span.stop), factor[owner[start]]
            for i in range(start, stop):
                out[i] = scale * values[i]
            start, run = stop, run + 1


cdef class GroupTree:
    """The norm  Σ_g weight[g] ‖b_g‖ + Σ_i l1[i] |b_i|  of a (d, k) array b.

    Node 0 stands for "no group". Every other node comes after its parent, so a backward pass
    visits the innermost groups first.

    Parameters
    ----------
    owner : int32 array of shape (d, k)
        The innermost group of each entry.
    parent : int32 array of shape (n_nodes,)
    weight : float array of shape (n_nodes,)
        Positive, except for node 0.
    l1 : float array of shape (d, k), or None
        Infinity pins an entry to zero.
    """

    def __init__(self, owner, parent, weight, l1):
        self.owner, self.parent, self.weight, self.l1 = owner, parent, weight, l1
        self.n_predictors, self.n_series = owner.shape
        self.size, self.n_nodes = owner.size, len(parent)
        self._owner, self._parent, self._weight = owner.reshape(-1), parent, weight
        self.has_l1 = l1 is not None
        self._l1 = l1.reshape(-1) if self.has_l1 else weight
        self.has_plain_l1 = self.has_l1 and l1.max(initial=0) < np.inf and owner.all()

        cdef Py_ssize_t i, count = 0, most = self.size // SHORTEST_MEAN_RUN
        self._run_end = np.empty(most + 1, dtype=np.intp)
        with nogil:
            for i in range(1, self.size + 1):
                if i == self.size or self._owner[i] != self._owner[i - 1]:
                    self._run_end[count] = i
                    count += 1
                    if count > most:
                        count = 0
                        break
        self.n_runs, self.whole, self.every = count, Span(0, self.size, 0), Rows(&self.whole, 1)
        starts = self.n_series * np.arange(self.n_predictors)
        self._first_run = np.searchsorted(self._run_end.base[:count], starts, "right")

    def __reduce__(self):
        return GroupTree, (self.owner, self.parent, self.weight, self.l1)

    cdef double[::1] new_scratch(self):
        # Callers own their scratch space, so that threads can share one tree.
        return np.empty(2 * self.n_nodes)

    cdef int check(self, const double[:, ::1] values) except -1:
        if values.shape[0] != self.n_predictors or values.shape[1] != self.n_series:
            raise ValueError(
                f"the grouping has shape ({self.n_series}, {self.n_predictors}), "
                f"but the coefficients have shape ({values.shape[1]}, {values.shape[0]})"
            )
        return 0

    cdef Rows spans_of(self, Py_ssize_t count, const Py_ssize_t* rows, Span* out) noexcept nogil:
        """For these predictors, in rising order. `out` has room for as many spans."""
        cdef Py_ssize_t a, n = 0, k = self.n_series
        for a in range(count):
            if not a or rows[a] != rows[a - 1] + 1:
                out[n].start, out[n].run = rows[a] * k, self._first_run[rows[a]]
                n += 1
            out[n - 1].stop = (rows[a] + 1) * k
        return Rows(out, n)

    cdef void sum_squares(self, Rows rows, const double* values, double* squares) noexcept nogil:
        # squares = np.bincount(owner, values**2)
        cdef Py_ssize_t i
        cdef Span span
        memset(squares, 0, self.n_nodes * sizeof(double))
        if self.n_runs:
            add_squares_by_run(rows, &self._run_end[0], &self._owner[0], values, squares)
            return
        for span in rows.spans[:rows.count]:
            for i in range(span.start, span.stop):
                squares[self._owner[i]] += values[i] * values[i]

    cdef void apply_prox(
        self, Rows rows, const double* values, double level, double* out, double* scratch
    ) noexcept nogil:
        cdef double* squares = scratch
        cdef double* factor = scratch + self.n_nodes
        cdef Py_ssize_t i, node
        cdef Span span
        cdef double norm, kept
        if self.has_l1:
            soft_threshold(rows, values, &self._l1[0], level, out)
            values = out
        self.sum_squares(rows, values, squares)
        for node in range(self.n_nodes - 1, 0, -1):
            factor[node] = 0
            if squares[node] > 0:
                norm = sqrt(squares[node])
                kept = norm - level * self._weight[node]
                if kept > 0:
                    factor[node] = kept / norm
                    squares[self._parent[node]] += kept * kept
        factor[0] = 1
        for node in range(1, self.n_nodes):
            factor[node] *= factor[self._parent[node]]
        if self.n_runs:
            scale_by_run(rows, &self._run_end[0], &self._owner[0], values, factor, out)
            return
        for span in rows.spans[:rows.count]:
            for i in range(span.start, span.stop):
                out[i] = values[i] * factor[self._owner[i]]

    cdef double evaluate(self, Rows rows, const double* values, double* scratch) noexcept nogil:
        """Return the norm, and leave each group's sum of squares in `scratch`."""
        cdef double total = 0
        cdef Py_ssize_t i, node
        cdef Span span
        if self.has_plain_l1:
            add_weighted_sizes(rows, values, &self._l1[0], &total)
        elif self.has_l1:
            for span in rows.spans[:rows.count]:
                for i in range(span.start, span.stop):
                    if values[i] != 0:
                        total += self._l1[i] * fabs(values[i])
        self.sum_squares(rows, values, scratch)
        for node in range(self.n_nodes - 1, 0, -1):
            total += self._weight[node] * sqrt(scratch[node])
            scratch[self._parent[node]] += scratch[node]
        return total

    cdef double bound_dual_norm(
        self, const double* values, double floor, double slack, double* scratch
    ) noexcept nogil:
        """Bound max(floor, dual norm) from above, within `slack` of its excess over `floor`.

        What the prox leaves of an outermost group is convex and falling in the level, so Newton
        steps approach its zero from below, and the group's own weight bounds the way left.
        """
        cdef double* squares = scratch
        cdef double* fall = scratch + self.n_nodes  # minus half the derivative of squares
        cdef double level = floor, lower, upper, excess, norm, slope
        cdef Py_ssize_t i, node, _step
        for _step in range(MAX_NEWTON_STEPS):
            lower = upper = level
            memset(scratch, 0, 2 * self.n_nodes * sizeof(double))
            if self.has_plain_l1 and self.n_runs:
                add_excess_by_run(
                    self.n_runs, &self._run_end[0], &self._owner[0], values, &self._l1[0], level,
                    squares, fall,
                )
            elif self.has_l1:
                for i in range(self.size):
                    excess = fabs(values[i]) - level * self._l1[i]
                    if excess > 0:
                        node = self._owner[i]
                        squares[node] += excess * excess
                        fall[node] += excess * self._l1[i]
                        if node == 0:
                            lower = upper = max(lower, fabs(values[i]) / self._l1[i])
            else:
                self.sum_squares(self.every, values, squares)
            for node in range(self.n_nodes - 1, 0, -1):
                norm = sqrt(squares[node])
                excess = norm - level * self._weight[node]
                if excess > 0:
                    slope = fall[node] / norm + self._weight[node]
                    squares[self._parent[node]] += excess * excess
                    fall[self._parent[node]] += excess * slope
                    if self._parent[node] == 0:
                        lower = max(lower, level + excess / slope)
                        upper = max(upper, level + excess / self._weight[node])
            if upper - lower <= slack * (lower - floor) + 4 * DBL_EPSILON * lower:
                break
            level = max(lower, level * (1 + 4 * DBL_EPSILON))
        return upper

    def prox(self, const double[:, ::1] values, double level):
        """Minimise ½‖b − values‖² + level · norm(b), for a positive level."""
        self.check(values)
        result = np.empty((self.n_predictors, self.n_series))
        cdef double[:, ::1] out = result
        cdef double[::1] scratch = self.new_scratch()
        with nogil:
            self.apply_prox(self.every, &values[0, 0], level, &out[0, 0], &scratch[0])
        return result

    def norm(self, const double[:, ::1] values):
        """The penalty at `values`."""
        self.check(values)
        cdef double[::1] scratch = self.new_scratch()
        return self.evaluate(self.every, &values[0, 0], &scratch[0])

    def group_norms(self, const double[:, ::1] values):
        """Each group's Euclidean norm."""
        self.check(values)
        cdef double[::1] scratch = self.new_scratch()
        self.evaluate(self.every, &values[0, 0], &scratch[0])
        return np.sqrt(scratch[:self.n_nodes])

    def dual_norm(self, const double[:, ::1] values):
        """The smallest level at which the prox of `values` is zero."""
        self.check(values)
        cdef double[::1] scratch = self.new_scratch()
        return self.bound_dual_norm(&values[0, 0], 0, 0, &scratch[0])
