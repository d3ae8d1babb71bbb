"""An upper Cholesky factor that gains and loses columns as an active set changes."""

from libc.math cimport sqrt

from varxl._solvers.runtime cimport axpy, dot, subtract4


cdef struct Factor:
    double* upper  # row-major
    double* inverse_diagonal
    Py_ssize_t stride
    Py_ssize_t size


cdef inline void set_pivot(Factor* f, Py_ssize_t i, double square, double floor) noexcept nogil:
    cdef double pivot = sqrt(max(square, floor))
    f.upper[i * f.stride + i] = pivot
    f.inverse_diagonal[i] = 1 / pivot


cdef inline void eliminate(Factor* f, Py_ssize_t i, double floor) noexcept nogil:
    """Turn row i of the matrix, stored in place, into row i of the factor."""
    cdef double* row = f.upper + i * f.stride + i
    cdef const double* earlier[4]
    cdef double heads[4]
    cdef Py_ssize_t j = 0, c, n = f.size - i
    while j + 4 <= i:
        for c in range(4):
            earlier[c] = f.upper + (j + c) * f.stride + i
            heads[c] = earlier[c][0]
        subtract4(n, heads, earlier, row)
        j += 4
    for c in range(j, i):
        axpy(n, -f.upper[c * f.stride + i], f.upper + c * f.stride + i, row)
    set_pivot(f, i, row[0], floor)
    cdef double scale = f.inverse_diagonal[i]
    for c in range(1, n):
        row[c] *= scale


cdef inline void solve_lower(Factor* f, double* x) noexcept nogil:
    # x = solve(upper.T, x)
    cdef Py_ssize_t i
    for i in range(f.size):
        x[i] *= f.inverse_diagonal[i]
        axpy(f.size - i - 1, -x[i], f.upper + i * f.stride + i + 1, x + i + 1)


cdef inline void solve_upper(Factor* f, double* x) noexcept nogil:
    # x = solve(upper, x)
    cdef Py_ssize_t i
    for i in range(f.size - 1, -1, -1):
        x[i] -= dot(f.size - i - 1, f.upper + i * f.stride + i + 1, x + i + 1)
        x[i] *= f.inverse_diagonal[i]


cdef inline void append(Factor* f, double* column, double diagonal, double floor) noexcept nogil:
    """Border the matrix with `column`, which is overwritten, and `diagonal`."""
    cdef Py_ssize_t i, n = f.size
    solve_lower(f, column)
    for i in range(n):
        f.upper[i * f.stride + n] = column[i]
    set_pivot(f, n, diagonal - dot(n, column, column), floor)
    f.size += 1


cdef inline void remove(Factor* f, Py_ssize_t position) noexcept nogil:
    """Delete a row and column of the matrix; Givens rotations restore the triangle."""
    cdef Py_ssize_t i, j
    cdef double* top
    cdef double* below
    cdef double radius, cosine, sine, a, b
    f.size -= 1
    for i in range(position + 1):
        top = f.upper + i * f.stride
        for j in range(position, f.size):
            top[j] = top[j + 1]
    for i in range(position, f.size):
        top = f.upper + i * f.stride
        below = top + f.stride
        radius = sqrt(top[i] * top[i] + below[i + 1] * below[i + 1])
        f.inverse_diagonal[i] = 1 / radius
        cosine, sine = top[i] / radius, below[i + 1] / radius
        for j in range(i, f.size):
            a, b = top[j], below[j + 1]
            top[j] = cosine * a + sine * b
            below[j] = cosine * b - sine * a
