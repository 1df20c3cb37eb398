/* Counts of the bits that each of several masks shares with one plane.
 *
 * Every variant is compiled for its own instruction set and chosen when the module
 * loads, so one binary runs on any CPU. `words` is a multiple of 8, and below 512. */
#include <stddef.h>
#include <stdint.h>

typedef void (*overlap_fn)(const uint64_t *plane, uint64_t *const *masks, double *const *sums,
                           ptrdiff_t n_masks, ptrdiff_t words, ptrdiff_t slot);

#define DEFINE_OVERLAP(name, attributes, count)                                            \
    attributes static void name(const uint64_t *plane, uint64_t *const *masks,             \
                                double *const *sums, ptrdiff_t n_masks, ptrdiff_t words,   \
                                ptrdiff_t slot) {                                          \
        for (ptrdiff_t m = 0; m < n_masks; m++)                                            \
            sums[m][slot] += (double)count(plane, masks[m], words);                        \
    }

static inline int64_t count_portable(const uint64_t *a, const uint64_t *b, ptrdiff_t words) {
    int64_t total = 0;
    for (ptrdiff_t i = 0; i < words; i++) {
        uint64_t x = a[i] & b[i];
#if defined(__GNUC__) && defined(__aarch64__)
        total += __builtin_popcountll(x);
#else
        x -= (x >> 1) & 0x5555555555555555ULL;
        x = (x & 0x3333333333333333ULL) + ((x >> 2) & 0x3333333333333333ULL);
        x = (x + (x >> 4)) & 0x0f0f0f0f0f0f0f0fULL;
        total += (int64_t)((x * 0x0101010101010101ULL) >> 56);
#endif
    }
    return total;
}
DEFINE_OVERLAP(overlap_portable, , count_portable)

#if defined(__GNUC__) && defined(__x86_64__)
#include <immintrin.h>

#define POPCNT __attribute__((target("popcnt")))
POPCNT static inline int64_t count_popcnt(const uint64_t *a, const uint64_t *b, ptrdiff_t words) {
    int64_t total = 0;
    for (ptrdiff_t i = 0; i < words; i += 4)
        total += __builtin_popcountll(a[i] & b[i]) + __builtin_popcountll(a[i + 1] & b[i + 1]) +
                 __builtin_popcountll(a[i + 2] & b[i + 2]) + __builtin_popcountll(a[i + 3] & b[i + 3]);
    return total;
}
DEFINE_OVERLAP(overlap_popcnt, POPCNT, count_popcnt)

/* AVX2 has no popcount: each half byte is looked up in a table held in a register. */
#define AVX2 __attribute__((target("avx2")))
AVX2 static inline __m256i byte_counts(const uint64_t *a, const uint64_t *b) {
    const __m256i table = _mm256_broadcastsi128_si256(
        _mm_setr_epi8(0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4));
    const __m256i half = _mm256_set1_epi8(15);
    __m256i x = _mm256_and_si256(_mm256_loadu_si256((const __m256i *)a),
                                 _mm256_loadu_si256((const __m256i *)b));
    return _mm256_add_epi8(
        _mm256_shuffle_epi8(table, _mm256_and_si256(x, half)),
        _mm256_shuffle_epi8(table, _mm256_and_si256(_mm256_srli_epi16(x, 4), half)));
}
AVX2 static inline int64_t count_avx2(const uint64_t *a, const uint64_t *b, ptrdiff_t words) {
    __m256i total = _mm256_setzero_si256();
    for (ptrdiff_t i = 0; i < words; i += 8) {
        __m256i bytes = _mm256_add_epi8(byte_counts(a + i, b + i), byte_counts(a + i + 4, b + i + 4));
        total = _mm256_add_epi64(total, _mm256_sad_epu8(bytes, _mm256_setzero_si256()));
    }
    __m128i pair = _mm_add_epi64(_mm256_castsi256_si128(total), _mm256_extracti128_si256(total, 1));
    return _mm_cvtsi128_si64(pair) + _mm_extract_epi64(pair, 1);
}
DEFINE_OVERLAP(overlap_avx2, AVX2, count_avx2)

#define AVX512 __attribute__((target("avx512f,avx512vpopcntdq")))
/* Here loads are the bottleneck, so one load of the plane serves up to four masks. */
AVX512 static inline __attribute__((always_inline)) void group_avx512(
    const uint64_t *plane, uint64_t *const *masks, double *const *sums, const int size,
    ptrdiff_t words, ptrdiff_t slot) {
    __m512i total[4];
    for (int m = 0; m < size; m++) total[m] = _mm512_setzero_si512();
    for (ptrdiff_t i = 0; i < words; i += 8) {
        __m512i bits = _mm512_loadu_si512(plane + i);
        for (int m = 0; m < size; m++) {
            __m512i shared = _mm512_and_si512(bits, _mm512_loadu_si512(masks[m] + i));
            total[m] = _mm512_add_epi64(total[m], _mm512_popcnt_epi64(shared));
        }
    }
    /* Each count fits 16 bits, so one horizontal sum does for all. */
    for (int m = 1; m < size; m++)
        total[0] = _mm512_or_si512(total[0], _mm512_sll_epi64(total[m], _mm_cvtsi32_si128(16 * m)));
    uint64_t packed = (uint64_t)_mm512_reduce_add_epi64(total[0]);
    for (int m = 0; m < size; m++) sums[m][slot] += (int)(packed >> 16 * m & 0xffff);
}
AVX512 static void overlap_avx512(const uint64_t *plane, uint64_t *const *masks, double *const *sums,
                                  ptrdiff_t n_masks, ptrdiff_t words, ptrdiff_t slot) {
    for (; n_masks >= 4; n_masks -= 4, masks += 4, sums += 4)
        group_avx512(plane, masks, sums, 4, words, slot);
    if (n_masks == 3) group_avx512(plane, masks, sums, 3, words, slot);
    if (n_masks == 2) group_avx512(plane, masks, sums, 2, words, slot);
    if (n_masks == 1) group_avx512(plane, masks, sums, 1, words, slot);
}
#endif

/* The variant for a level (portable, popcnt, avx2, avx512), or NULL if this CPU lacks it. */
static overlap_fn overlap_for(int level) {
#if defined(__GNUC__) && defined(__x86_64__)
    if (level == 1 && __builtin_cpu_supports("popcnt")) return overlap_popcnt;
    if (level == 2 && __builtin_cpu_supports("avx2")) return overlap_avx2;
    if (level == 3 && __builtin_cpu_supports("avx512vpopcntdq")) return overlap_avx512;
#endif
    return level == 0 ? overlap_portable : NULL;
}
