# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Compiled twin of strengths.py, which documents the arguments."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, log

from . import strengths

cdef double ROUNDING = strengths.ROUNDING
cdef Py_ssize_t STRIDE = strengths.STRIDE


@cython.final
cdef class Chain:
    """The shrinkages of some cells, of which one is being chosen."""

    cdef const double[:, ::1] in_cell, in_total
    cdef const double[::1] counts, inverses
    cdef double[:, ::1] added, kept
    cdef double[::1] p, ratios, known
    cdef Py_ssize_t i

    def __init__(self, in_cell, in_total, counts, candidates):
        self.in_cell, self.in_total, self.counts = in_cell, in_total, counts
        self.inverses, self.known = 1 / candidates, np.empty(len(candidates))
        self.added, self.kept = np.zeros(in_cell.shape), np.ones(in_cell.shape)
        self.ratios = np.empty(len(counts))

    cdef void look_back(self, Py_ssize_t i, double inverse, Py_ssize_t first, Py_ssize_t end) noexcept nogil:
        """Take shrinkage i into A and B of the one before."""
        cdef Py_ssize_t j
        for j in range(first, end):
            self.kept[i - 1, j] = self.kept[i, j] / (self.in_total[i, j] * inverse + 1)
            self.added[i - 1, j] = self.added[i, j] + self.kept[i - 1, j] * self.in_cell[i, j] * inverse

    cdef void advance(self, double inverse, Py_ssize_t first, Py_ssize_t end) noexcept nogil:
        cdef Py_ssize_t j, i = self.i
        for j in range(first, end):
            self.p[j] = (self.in_cell[i, j] * inverse + self.p[j]) / (self.in_total[i, j] * inverse + 1)

    cdef double gain(self, Py_ssize_t candidate, Py_ssize_t first, Py_ssize_t end) noexcept nogil:
        """Return the gain over infinity. A run of equal counts shares one logarithm."""
        cdef const double* c = &self.in_cell[self.i, 0]
        cdef const double* t = &self.in_total[self.i, 0]
        cdef const double* added = &self.added[self.i, 0]
        cdef const double* kept = &self.kept[self.i, 0]
        cdef const double* p = &self.p[0]
        cdef double* ratios = &self.ratios[0]
        cdef double total, inverse = self.inverses[candidate], result = 0, product = 1
        cdef Py_ssize_t j
        for j in range(first, end):
            total = t[j] * inverse + 1
            ratios[j] = (added[j] * total + kept[j] * (c[j] * inverse + p[j])) / (total * (added[j] + kept[j] * p[j]))
        for j in range(first, end):
            product *= ratios[j]
            if j + 1 == end or self.counts[j + 1] != self.counts[j] or not 1e-100 < product < 1e100:
                result += self.counts[j] * log(product)
                product = 1
        return result

    cdef double at(self, Py_ssize_t candidate) noexcept nogil:
        if self.known[candidate] == INFINITY:
            self.known[candidate] = self.gain(candidate, 0, self.counts.shape[0])
        return self.known[candidate]

    cdef Py_ssize_t climb(self, Py_ssize_t start) noexcept nogil:
        cdef Py_ssize_t candidate, step = 1, last = self.known.shape[0] - 1
        self.known[:] = INFINITY
        self.known[last] = 0
        if start == last:
            for candidate in range((last + STRIDE - 1) // STRIDE):
                if self.at(candidate * STRIDE) > self.at(start) + ROUNDING:
                    start = candidate * STRIDE
        while step >= -1:
            while start < last and 0 <= start + step and self.at(start + step) > self.at(start) + ROUNDING:
                start += step
            step -= 2
        return start if self.at(start) > ROUNDING else last


def best_strengths(in_cell, in_total, below, counts, const Py_ssize_t[::1] firsts, candidates, int n_sweeps):
    cdef Chain chain = Chain(in_cell, in_total, counts, candidates)
    cdef Py_ssize_t i, table, candidate, n_steps = len(in_cell)
    cdef Py_ssize_t n_tables = firsts.shape[0] - 1, last = len(candidates) - 1
    result, all_gains = np.full((n_steps, n_tables), last), np.empty((last, n_tables))
    cdef Py_ssize_t[:, ::1] chosen = result
    cdef double[:, ::1] gains = all_gains
    for _ in range(n_sweeps if len(counts) else 0):
        chain.p = np.array(below, float)
        with nogil:
            for i in range(n_steps - 1, 0, -1):
                for table in range(n_tables):
                    chain.look_back(i, chain.inverses[chosen[i, table]], firsts[table], firsts[table + 1])
            for i in range(n_steps):
                chain.i = i
                if n_tables == 1:
                    chosen[i, 0] = chain.climb(chosen[i, 0])
                else:
                    for candidate in range(last):
                        for table in range(n_tables):
                            gains[candidate, table] = chain.gain(candidate, firsts[table], firsts[table + 1])
                    with gil:
                        result[i] = strengths.pooled_choice(all_gains)
                for table in range(n_tables):
                    chain.advance(chain.inverses[chosen[i, table]], firsts[table], firsts[table + 1])
    return candidates[result]
