cdef struct Span:  # neighbouring predictors
    Py_ssize_t start, stop  # as entries
    Py_ssize_t run  # in which it starts


cdef struct Rows:  # an array counts as zero outside these spans, and is left alone there
    const Span* spans
    Py_ssize_t count


cdef class GroupTree:
    cdef readonly object owner, parent, weight, l1
    cdef readonly Py_ssize_t n_predictors, n_series, n_nodes
    cdef Py_ssize_t size, n_runs
    cdef Span whole
    cdef Rows every
    cdef bint has_l1
    cdef bint has_plain_l1  # finite, and every entry is in a group too: loops need no branch
    cdef const int[::1] _owner
    cdef const int[::1] _parent
    cdef const double[::1] _weight
    cdef const double[::1] _l1
    cdef Py_ssize_t[::1] _run_end, _first_run

    cdef double[::1] new_scratch(self)
    cdef int check(self, const double[:, ::1] values) except -1
    cdef Rows spans_of(self, Py_ssize_t count, const Py_ssize_t* rows, Span* out) noexcept nogil
    cdef void sum_squares(self, Rows rows, const double* values, double* squares) noexcept nogil
    cdef void apply_prox(
        self, Rows rows, const double* values, double level, double* out, double* scratch
    ) noexcept nogil
    cdef double evaluate(self, Rows rows, const double* values, double* scratch) noexcept nogil
    cdef double bound_dual_norm(
        self, const double* values, double floor, double slack, double* scratch
    ) noexcept nogil
