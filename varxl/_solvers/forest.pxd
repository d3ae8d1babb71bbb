"""The hierarchical prox on a working set, in either precision, for one block of entries at a time.

A block is one equation if no group spans equations, and otherwise all the coefficients.
"""

from libc.math cimport sqrt

from varxl._solvers.runtime cimport hot, real, real_dot


cdef struct Forest:
    Py_ssize_t size  # of a block
    const Py_ssize_t* first_node  # of each block, and then the end
    const int* parent
    const int* first_peer  # nodes are in order of depth in a block; the first of each one's
    bint by_entry  # runs are short, so each entry is one
    Py_ssize_t* first_run  # of each block, and then the end
    int* run_end  # a run is a stretch of a block's entries with one innermost group
    int* run_node
    double* level  # each group's threshold
    double* squares
    double* factor


cdef inline void soft_threshold(Py_ssize_t n, real* values, real* l1, real* out) noexcept nogil:
    # out = values - clip(values, -l1, l1)
    cdef Py_ssize_t i
    cdef real value, bound, clipped
    for i in range(n):
        value, bound = values[i], l1[i]
        clipped = value if value < bound else bound
        clipped = clipped if clipped > -bound else -bound
        out[i] = value - clipped


cdef inline hot shrink_peers(
    Py_ssize_t n, const double* level, double* squares, double* factor
) noexcept nogil:
    """Groups of one depth, with no branch. `squares` gets what is left of them."""
    cdef Py_ssize_t i
    cdef double norm, kept
    for i in range(n):
        norm = sqrt(squares[i]) + 1e-300
        kept = norm - level[i]
        kept = kept if kept > 1e-300 else 0
        factor[i], squares[i] = kept / norm, kept * kept


cdef inline bint find_factors(Forest* f, Py_ssize_t block, real* values) noexcept nogil:
    """Shrink each group by its level, innermost first; say whether anything is left."""
    cdef Py_ssize_t run, node, i, start = 0
    cdef Py_ssize_t first = f.first_node[block], stop = f.first_node[block + 1]
    cdef const int* owner = f.run_node + f.first_run[block]
    cdef double* squares = f.squares
    squares[0] = 0
    for node in range(first, stop):
        squares[node] = 0
    if f.by_entry:
        for i in range(f.size):
            squares[owner[i]] += values[i] * values[i]
    else:
        for run in range(f.first_run[block], f.first_run[block + 1]):
            squares[f.run_node[run]] += real_dot(
                f.run_end[run] - start, values + start, values + start
            )
            start = f.run_end[run]
    cdef double outermost = squares[0]
    while stop > first:
        start = f.first_peer[stop - 1]
        shrink_peers(stop - start, f.level + start, squares + start, f.factor + start)
        if start == first:
            for node in range(start, stop):
                outermost += squares[node]
        else:
            for node in range(start, stop):
                squares[f.parent[node]] += squares[node]
        stop = start
    return outermost > 0


cdef inline void shrink(
    Forest* f, Py_ssize_t block, real* values, real* l1, real* out
) noexcept nogil:
    """out = prox(values). `l1` holds each entry's own threshold, or is NULL."""
    cdef Py_ssize_t run, node, i, start = 0
    cdef real scale
    if l1 != NULL:
        soft_threshold(f.size, values, l1, out)
        values = out
    find_factors(f, block, values)
    f.factor[0] = 1
    for node in range(f.first_node[block], f.first_node[block + 1]):
        f.factor[node] *= f.factor[f.parent[node]]
    cdef const int* owner = f.run_node + f.first_run[block]
    if f.by_entry:
        for i in range(f.size):
            out[i] = <real>f.factor[owner[i]] * values[i]
        return
    for run in range(f.first_run[block], f.first_run[block + 1]):
        scale = <real>f.factor[f.run_node[run]]
        for i in range(start, f.run_end[run]):
            out[i] = scale * values[i]
        start = f.run_end[run]


cdef inline bint is_in_dual_ball(
    Forest* f, Py_ssize_t block, real* values, real* l1
) noexcept nogil:
    """Whether the prox of `values`, which are overwritten, is zero."""
    if l1 != NULL:
        soft_threshold(f.size, values, l1, values)
    return not find_factors(f, block, values)
