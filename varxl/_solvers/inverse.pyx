"""The inverse of a Gram matrix plus a diagonal metric, kept up to date by changes of rank one."""

import numpy as np

from libc.math cimport sqrt

from varxl._solvers.runtime cimport axpy, dot, hot, real

cdef Py_ssize_t SPARE = 32  # room for predictors that join later


cdef hot add_outer(
    Py_ssize_t n, Py_ssize_t stride, double* matrix, double factor, const double* u
) noexcept nogil:
    # matrix += factor * outer(u, u)
    cdef Py_ssize_t a
    for a in range(n):
        axpy(n, factor * u[a], u, matrix + a * stride)


cdef hot apply(
    Py_ssize_t n, Py_ssize_t stride, const double* matrix, const double* x, double* y
) noexcept nogil:
    # y = matrix @ x
    cdef Py_ssize_t a
    for a in range(n):
        y[a] = dot(n, matrix + a * stride, x)


cdef hot rescale(
    Py_ssize_t n, Py_ssize_t stride, const double* matrix, const double* root, real* out
) noexcept nogil:
    # out = matrix * outer(root, root)
    cdef Py_ssize_t a, b
    for a in range(n):
        for b in range(n):
            out[a * n + b] = <real>(matrix[a * stride + b] * root[b] * root[a])


cdef class Inverse:
    """(ZᵀZ + diag(metric))⁻¹ for the predictors in `columns`, whose order is its own affair."""

    cdef double[:, ::1] matrix
    cdef double[::1] x, u
    cdef double[::1] _metric
    cdef Py_ssize_t[::1] _columns
    cdef Py_ssize_t n, capacity
    cdef object column_array, metric_array

    def __init__(self, inverse, columns, metric):
        self.n = len(columns)
        self.capacity = self.n + SPARE
        matrix = np.empty((self.capacity, self.capacity))
        self.column_array = np.empty(self.capacity, np.intp)
        self.metric_array = np.empty(self.capacity)
        matrix[:self.n, :self.n] = inverse
        self.column_array[:self.n], self.metric_array[:self.n] = columns, metric
        self.matrix, self._columns, self._metric = matrix, self.column_array, self.metric_array
        self.x, self.u = np.empty((2, self.capacity))

    @property
    def columns(self):
        return self.column_array[:self.n]

    @property
    def metric(self):
        return self.metric_array[:self.n]

    def write_scaled(self, real[:, ::1] out):
        """Fill `out` with (I + ZᵀZ)⁻¹ for predictors divided by the root of the metric."""
        cdef Py_ssize_t a
        if not out.shape[0] == out.shape[1] == self.n:
            raise ValueError("the matrices do not conform")
        with nogil:
            for a in range(self.n):
                self.x[a] = sqrt(self._metric[a])
            rescale(self.n, self.capacity, &self.matrix[0, 0], &self.x[0], &out[0, 0])

    cdef double solve(self, const double* values) noexcept nogil:
        """Set u to the inverse times these columns of `values`, and return their inner product."""
        cdef Py_ssize_t a
        for a in range(self.n):
            self.x[a] = values[self._columns[a]]
        apply(self.n, self.capacity, &self.matrix[0, 0], &self.x[0], &self.u[0])
        return dot(self.n, &self.x[0], &self.u[0])

    cdef void subtract(self, double factor) noexcept nogil:
        add_outer(self.n, self.capacity, &self.matrix[0, 0], -factor, &self.u[0])

    cdef void stiffen(self, Py_ssize_t a, double compliance) noexcept nogil:
        """Add 1 / compliance to the diagonal at a; zero leaves that predictor out."""
        cdef Py_ssize_t b
        for b in range(self.n):
            self.u[b] = self.matrix[a, b]
        self.subtract(1 / (compliance + self.u[a]))

    cdef void remove(self, Py_ssize_t a) noexcept nogil:
        cdef Py_ssize_t b, last = self.n - 1
        self.stiffen(a, 0)
        for b in range(last):
            self.matrix[a, b] = self.matrix[b, a] = self.matrix[last, b]
        self.matrix[a, a] = self.matrix[last, last]
        self._columns[a], self._metric[a], self.n = self._columns[last], self._metric[last], last

    cdef void append(self, Py_ssize_t j, const double* gram_row, double metric) noexcept nogil:
        cdef Py_ssize_t b, a = self.n
        cdef double pivot = metric + max(gram_row[j] - self.solve(gram_row), 0)
        self.subtract(-1 / pivot)
        for b in range(a):
            self.matrix[a, b] = self.matrix[b, a] = -self.u[b] / pivot
        self.matrix[a, a], self._columns[a], self._metric[a], self.n = 1 / pivot, j, metric, a + 1

    def follow(
        self, const double[:, ::1] rows, const double[:, ::1] gram,
        const Py_ssize_t[::1] columns, const double[::1] metric, const Py_ssize_t[::1] cluster,
        double drift,
    ):
        """Take in new `rows`, which `gram` already has, and move to these columns and this metric.

        A cluster keeps its old metric if that is within the factor `drift`. Returns False, and
        changes nothing, if starting afresh would be faster.
        """
        cdef Py_ssize_t a, j, d = cluster.shape[0], changes = rows.shape[0] + columns.shape[0]
        if not rows.shape[1] == gram.shape[0] == gram.shape[1] == d:
            raise ValueError("the matrices do not conform")
        cdef double[:, ::1] tables = np.zeros((2, d))
        cdef double[::1] wanted = tables[0], held = tables[1]  # by predictor, and by cluster
        cdef double old
        for a in range(self.n):
            held[cluster[self._columns[a]]] = self._metric[a]
        for a in range(columns.shape[0]):
            old = held[cluster[columns[a]]]
            wanted[columns[a]] = old if old / drift <= metric[a] <= old * drift else metric[a]
        for a in range(self.n):
            old = wanted[self._columns[a]]
            changes += (old == 0) - (old == self._metric[a])
        if columns.shape[0] > self.capacity or changes > 8 + 0.6 * columns.shape[0]:
            return False

        with nogil:
            for a in range(self.n - 1, -1, -1):
                j = self._columns[a]
                if wanted[j] == 0:
                    self.remove(a)
                elif wanted[j] != self._metric[a]:
                    self.stiffen(a, 1 / (wanted[j] - self._metric[a]))
                    self._metric[a] = wanted[j]
                wanted[j] = 0
            for a in range(rows.shape[0]):
                self.subtract(1 / (1 + self.solve(&rows[a, 0])))
            for j in range(d):
                if wanted[j] > 0:
                    self.append(j, &gram[j, 0], wanted[j])
        return True
