"""A float32 matrix product for when one factor has only a few dozen rows or columns.

With AVX2, OpenBLAS first copies both factors into panels, which at these sizes takes a third of
its time. This kernel reads them where they lie. Typed loops cannot keep a tile in registers, so
it is written with the compiler's vector types.
"""

cdef extern from *:
    """
    #if defined(__x86_64__) && defined(__GNUC__)
    typedef float varxl_lanes __attribute__((vector_size(32), aligned(4), may_alias));

    /* Four rows of c by `width` vectors. Tiles at an edge overlap their neighbours. */
    __attribute__((target("avx2,fma"), always_inline)) static inline void varxl_tile(
        const int width, int i, int j, int m, int n, int inner,
        const float* a, long by_row, long by_inner, const float* b, float* c
    ) {
        long row[4], column[3];
        varxl_lanes sum[4][3] = {{{0}}};
        for (int r = 0; r < 4; r++) row[r] = i + r < m ? i + r : m - 1;
        for (int v = 0; v < width; v++) column[v] = j + 8 * v + 8 < n ? j + 8 * v : n - 8;
        for (long t = 0; t < inner; t++, a += by_inner, b += n)
            for (int r = 0; r < 4; r++)
                for (int v = 0; v < width; v++)
                    sum[r][v] += a[row[r] * by_row] * *(const varxl_lanes*)(b + column[v]);
        for (int r = 0; r < 4; r++)
            for (int v = 0; v < width; v++)
                *(varxl_lanes*)(c + row[r] * n + column[v]) = sum[r][v];
    }

    __attribute__((target("avx2,fma"))) static void varxl_narrow_product(
        int m, int n, int inner, const float* a, long by_row, long by_inner,
        const float* b, float* c
    ) {
        for (int j = 0; j < n; j += 24)
            for (int i = 0; i < m; i += 4) {
                if (n - j > 16) varxl_tile(3, i, j, m, n, inner, a, by_row, by_inner, b, c);
                else if (n - j > 8) varxl_tile(2, i, j, m, n, inner, a, by_row, by_inner, b, c);
                else varxl_tile(1, i, j, m, n, inner, a, by_row, by_inner, b, c);
            }
    }

    /* With AVX-512, OpenBLAS has such a kernel of its own, twice as wide. */
    #define varxl_narrow_pays(m, n) ((n) >= 8 && ((m) <= 64 || (n) <= 64) \\
        && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") \\
        && !__builtin_cpu_supports("avx512f"))
    #else
    #define varxl_narrow_pays(m, n) 0
    #define varxl_narrow_product(m, n, inner, a, by_row, by_inner, b, c)
    #endif
    """
    bint narrow_pays "varxl_narrow_pays" (int m, int n) noexcept nogil
    # c = a @ b, of shape (m, n), where a has these strides and b and c are contiguous
    void narrow_product "varxl_narrow_product" (
        int m, int n, int inner, const float* a, long by_row, long by_inner,
        const float* b, float* c,
    ) noexcept nogil
