from varxl._solvers.tree cimport GroupTree


cdef class Quadratic:
    cdef const double[:, ::1] matrix
    cdef const double[:, ::1] target
    cdef bint factored
    cdef Py_ssize_t n_predictors, n_series, size
    cdef double flops

    cdef double[::1] new_scratch(self)
    cdef void correlate(self, const double* coef, double* out, double* scratch) noexcept nogil


cdef inline double duality_gap(
    double primal, double total, double explained, double overlap, double excess
) noexcept nogil:
    """The primal value less the dual value of a residual R = Y − Zx, shrunk until feasible.

    `total` is ‖Y‖², `explained` is ⟨Y, Zx⟩, `overlap` is ⟨R, Zx⟩, and `excess` ≥ 1 is the dual
    norm of ZᵀR over λ.
    """
    cdef double alignment = total - explained
    return primal - alignment / excess + 0.5 * (alignment - overlap) / (excess * excess)


cdef double group_gap(
    GroupTree tree, double lam, double total, const double* cross,
    const double* coef, const double* corr, const double* dual, const double* dual_corr,
    double* scratch,
) noexcept nogil
