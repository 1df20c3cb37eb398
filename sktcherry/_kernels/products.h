/* out[r][j] = sum over i of in[i][r] * matrix[i][j], or of the matrix's squares.
 *
 * The sum runs in one order whatever the instruction set. Where a compiler fuses multiplies and
 * adds, as on ARM, its last bits still differ. */
#include <stddef.h>
#include <string.h>

#define PLAIN(x) (x)
#define SQUARED(x) ((x) * (x))

#define DEFINE_PRODUCT(name, attributes, f)                                                   \
    attributes static void name(const double *in, const double *matrix, double *__restrict out, \
                                ptrdiff_t n_in, ptrdiff_t n_out, ptrdiff_t rest) {            \
        memset(out, 0, rest * n_out * sizeof(double));                                        \
        for (ptrdiff_t r = 0; r < rest; r++, in++, out += n_out) {                            \
            const double *m = matrix;                                                         \
            ptrdiff_t i = 0;                                                                  \
            for (; i + 4 <= n_in; i += 4, m += 4 * n_out) {                                   \
                double a = in[i * rest], b = in[(i + 1) * rest];                              \
                double c = in[(i + 2) * rest], d = in[(i + 3) * rest];                        \
                for (ptrdiff_t j = 0; j < n_out; j++)                                         \
                    out[j] += (a * f(m[j]) + b * f(m[n_out + j])) +                           \
                              (c * f(m[2 * n_out + j]) + d * f(m[3 * n_out + j]));            \
            }                                                                                 \
            for (; i < n_in; i++, m += n_out)                                                 \
                for (ptrdiff_t j = 0; j < n_out; j++) out[j] += in[i * rest] * f(m[j]);       \
        }                                                                                     \
    }

typedef void (*product_fn)(const double *, const double *, double *, ptrdiff_t, ptrdiff_t,
                           ptrdiff_t);

DEFINE_PRODUCT(plain_portable, , PLAIN)
DEFINE_PRODUCT(squared_portable, , SQUARED)

#if defined(__GNUC__) && defined(__x86_64__)
DEFINE_PRODUCT(plain_avx2, __attribute__((target("avx2"))), PLAIN)
DEFINE_PRODUCT(squared_avx2, __attribute__((target("avx2"))), SQUARED)
#endif

static product_fn product_for(int power) {
#if defined(__GNUC__) && defined(__x86_64__)
    if (__builtin_cpu_supports("avx2")) return power == 1 ? plain_avx2 : squared_avx2;
#endif
    return power == 1 ? plain_portable : squared_portable;
}
