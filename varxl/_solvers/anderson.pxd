"""Anderson acceleration: mix the last few iterates so that the mixed residual is least."""

from libc.string cimport memcpy

from varxl._solvers.runtime cimport hot, real

cdef enum:
    MAX_DEPTH = 6


cdef struct History:
    Py_ssize_t count  # since the last restart
    double previous  # the squared residual before the last extrapolation
    double products[MAX_DEPTH][MAX_DEPTH]  # of the residuals in the ring


cdef inline hot record(
    History* h, Py_ssize_t depth, Py_ssize_t size, real* residuals
) noexcept nogil:
    """Take in the newest of the (depth, size) ring of residuals."""
    cdef Py_ssize_t i, slot = h.count % depth, n = min(h.count + 1, depth)
    cdef real* newest = residuals + slot * size
    cdef real* x[MAX_DEPTH]
    cdef real a = 0, b = 0, c = 0, d = 0, e = 0, f = 0
    for i in range(MAX_DEPTH):
        x[i] = residuals + i * size if i < n else newest
    # products[slot] = residuals @ newest, in one pass
    for i in range(size):
        a += x[0][i] * newest[i]
        b += x[1][i] * newest[i]
        c += x[2][i] * newest[i]
        d += x[3][i] * newest[i]
        e += x[4][i] * newest[i]
        f += x[5][i] * newest[i]
    h.products[slot][:] = [a, b, c, d, e, f]
    for i in range(n):
        h.products[i][slot] = h.products[slot][i]
    h.count += 1


cdef inline void find_mix(History* h, Py_ssize_t n, double damping, double* mix) noexcept nogil:
    # mix = solve(products + damping * diag(products), ones), scaled to sum to one
    cdef double upper[MAX_DEPTH][MAX_DEPTH]
    cdef double inverse[MAX_DEPTH]
    cdef double multiple, total = 0
    cdef Py_ssize_t i, j, c
    memcpy(upper, h.products, sizeof(upper))
    for i in range(n):
        mix[i] = 1
    for i in range(n):
        inverse[i] = 1 / (max(upper[i][i], 0) + damping * h.products[i][i])
        for j in range(i + 1, n):
            multiple = upper[i][j] * inverse[i]
            mix[j] -= multiple * mix[i]
            for c in range(j, n):
                upper[j][c] -= multiple * upper[i][c]
    for i in range(n - 1, -1, -1):
        for c in range(i + 1, n):
            mix[i] -= upper[i][c] * mix[c]
        mix[i] *= inverse[i]
        total += mix[i]
    for i in range(n):
        mix[i] /= total


cdef inline hot extrapolate(
    History* h, Py_ssize_t depth, Py_ssize_t size, real* iterates, real* out
) noexcept nogil:
    """Mix the ring of iterates; or step back, if the last mix more than doubled the residual."""
    cdef Py_ssize_t i, n = min(h.count, depth), slot = (h.count - 1) % depth
    if h.count > 2 and not h.products[slot][slot] <= 4 * h.previous:
        memcpy(out, iterates + (slot + depth - 1) % depth * size, size * sizeof(real))
        h.count = 0
        return
    h.previous = h.products[slot][slot]
    cdef double mix[MAX_DEPTH]
    find_mix(h, n, 1e-6 if real is float else 1e-10, mix)
    # out = mix @ iterates, in one pass; slots not yet filled repeat the first, with no weight
    cdef real w[MAX_DEPTH]
    cdef real* x[MAX_DEPTH]
    for i in range(MAX_DEPTH):
        w[i] = <real>mix[i] if i < n else 0
        x[i] = iterates + (i if i < n else 0) * size
    for i in range(size):
        out[i] = (
            w[0] * x[0][i] + w[1] * x[1][i] + w[2] * x[2][i]
            + w[3] * x[3][i] + w[4] * x[4][i] + w[5] * x[5][i]
        )
