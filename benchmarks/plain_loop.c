/* The yardstick of speed.py: the least entropy of any triple of binary columns.
 * One AND and popcount per word; all other cells follow by subtraction. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>

static int overlap(const uint64_t *a, const uint64_t *b, int words) {
    int count = 0;
    for (int w = 0; w < words; w++) count += __builtin_popcountll(a[w] & b[w]);
    return count;
}

double least_triple_entropy(const uint64_t *bits, int d, int words, int n) {
    double *f = calloc(n + 1, sizeof *f), best = 0;
    int *pair = malloc(d * d * sizeof *pair);
    uint64_t *both = malloc(words * sizeof *both);
    for (int i = 1; i <= n; i++) f[i] = i * log2(i);
    for (int a = 0; a < d; a++)
        for (int b = a; b < d; b++) pair[a * d + b] = overlap(bits + a * words, bits + b * words, words);
    for (int a = 0; a < d; a++)
        for (int b = a + 1; b < d; b++) {
            for (int w = 0; w < words; w++) both[w] = bits[a * words + w] & bits[b * words + w];
            for (int c = b + 1; c < d; c++) {
                int abc = overlap(both, bits + c * words, words);
                int ab = pair[a * d + b] - abc, ac = pair[a * d + c] - abc, bc = pair[b * d + c] - abc;
                int a1 = pair[a * d + a] - ab - ac - abc, b1 = pair[b * d + b] - ab - bc - abc;
                int c1 = pair[c * d + c] - ac - bc - abc, none = n - a1 - b1 - c1 - ab - ac - bc - abc;
                best = fmax(best, f[abc] + f[ab] + f[ac] + f[bc] + f[a1] + f[b1] + f[c1] + f[none]);
            }
        }
    free(f), free(pair), free(both);
    return log2(n) - best / n;
}
