cdef class GroupTree:
    cdef readonly object owner, parent, weight, l1
    cdef readonly Py_ssize_t n_predictors, n_series, n_nodes
    cdef Py_ssize_t size, n_runs
    cdef bint has_l1
    cdef bint has_plain_l1  # finite, and every entry is in a group too: loops need no branch
    cdef const int[::1] _owner
    cdef const int[::1] _parent
    cdef const double[::1] _weight
    cdef const double[::1] _l1
    cdef Py_ssize_t[::1] _run_end

    cdef double[::1] new_scratch(self)
    cdef int check(self, const double[:, ::1] values) except -1
    cdef void sum_squares(self, const double* values, double* squares) noexcept nogil
    cdef void apply_prox(
        self, const double* values, double level, double* out, double* scratch
    ) noexcept nogil
    cdef double evaluate(self, const double* values, double* scratch) noexcept nogil
    cdef double bound_dual_norm(
        self, const double* values, double floor, double slack, double* scratch
    ) noexcept nogil
