# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Compiled twin of increments.py, which documents the arguments."""

import numpy as np

cimport cython
from libc.math cimport lgamma, log, pow
from libc.stdint cimport int32_t, uint16_t
from libc.string cimport memset

from . import arrays
from .increments import POWERS

cdef int LIKELIHOOD = arrays.LIKELIHOOD, BDEU = arrays.BDEU
cdef int LEAST = POWERS[0], MIDDLE = POWERS[1], MOST = POWERS[2]

cdef enum:
    FEW = 12  # counts below this share their logarithms


@cython.final
cdef class Counter:
    """The cells of one separator, numbered from 1. Cell 0 takes the incomplete rows.

    If the separator `ends_with_child`, it is a family, and the candidates are further parents. The
    same four counts then serve, with N(s) and N(s', v) in each other's place.
    """

    cdef const Py_ssize_t[::1] cards, separator
    cdef const uint16_t[:, ::1] columns
    cdef const double[::1] weights, leaving
    cdef double design_effect, total
    cdef bint ends_with_child
    cdef Py_ssize_t n_rows, n_cells, n_occupied
    cdef int32_t[::1] cell_of, example, number
    cdef int32_t[:, ::1] lower_of  # for each dropped member, each cell's cell in S'
    cdef double[::1] table, left, lower, upper_total, lower_total, level_total
    # For each occupied cell (s, v): s, v, N(s, v), o, and the two terms of the held-out ratio.
    cdef int32_t[::1] cells, levels, of_child
    cdef double[::1] counts, unit, above, beneath

    def __init__(self, store, separator, Py_ssize_t widest, bint ends_with_child):
        self.ends_with_child = ends_with_child
        self.cards, self.columns, self.weights, self.leaving, self.design_effect = store
        self.separator, self.n_rows = separator, store.columns.shape[1]
        sizes = store.cards[separator]
        most_cells = int(min(sizes.prod(dtype=float), self.n_rows)) + 1
        self.cell_of = np.empty(self.n_rows, np.int32)
        self.example = np.zeros(most_cells, np.int32)
        self.number = np.empty(most_cells * (sizes.max() + 1), np.int32)
        self.lower_of = np.empty((len(separator), most_cells), np.int32)
        with nogil:
            self.prepare()
        most_occupied = min(self.n_cells * widest, self.n_rows) + 1
        self.table, self.lower = np.zeros((2, self.n_cells * (widest + 1)))
        self.left = np.zeros(self.n_cells * (widest + 1) if len(store.leaving) else 1)
        self.upper_total, self.lower_total = np.empty((2, self.n_cells))
        self.level_total = np.empty(max(widest, sizes[len(sizes) - 1]))
        self.cells, self.levels, self.of_child = np.empty((3, most_occupied), np.int32)
        self.counts, self.unit, self.above, self.beneath = np.empty((4, most_occupied))

    cdef Py_ssize_t number_cells(
        self, Py_ssize_t skipped, const int32_t* rows, Py_ssize_t n, int32_t* out
    ) noexcept nogil:
        """Number the cells of `rows`, or of all, over the members but one; return their count."""
        cdef Py_ssize_t i, u, card, code, key, n_cells = 2
        cdef const uint16_t* column
        cdef int32_t* number = &self.number[0]
        for i in range(n):
            out[i] = 1
        for u in range(self.separator.shape[0]):
            if u == skipped:
                continue
            column, card = &self.columns[self.separator[u], 0], self.cards[self.separator[u]]
            memset(number, 0, n_cells * (card + 1) * sizeof(int32_t))
            n_cells = 1
            for i in range(n):
                code = column[rows[i] if rows != NULL else i]
                key = out[i] * (card + 1) + code
                if number[key] == 0 and out[i] != 0 and code != card:
                    number[key] = n_cells
                    n_cells += 1
                out[i] = number[key]
        return n_cells

    cdef void prepare(self) noexcept nogil:
        cdef Py_ssize_t row, u
        self.n_cells = self.number_cells(-1, NULL, self.n_rows, &self.cell_of[0])
        for row in range(self.n_rows):
            self.example[self.cell_of[row]] = row
        for u in range(self.separator.shape[0]):
            self.number_cells(u, &self.example[1], self.n_cells - 1, &self.lower_of[u, 1])

    cdef inline void take(self, Py_ssize_t cell, Py_ssize_t level, Py_ssize_t card) noexcept nogil:
        """Move one cell from the table to the list of occupied ones, unless it is incomplete."""
        cdef Py_ssize_t place = cell * (card + 1) + level, i = self.n_occupied
        cdef double count = self.table[place], unit = 1
        if count == 0:
            return
        self.table[place] = 0
        if self.leaving.shape[0]:
            unit, self.left[place] = self.left[place] / count, 0
        if cell != 0 and level != card:
            self.cells[i], self.levels[i] = cell, level
            self.counts[i], self.unit[i] = count, min(unit, count)
            self.n_occupied += 1

    cdef void count(self, Py_ssize_t variable, Py_ssize_t dropped) noexcept nogil:
        cdef Py_ssize_t row, i, cell, level, card = self.cards[variable], width = card + 1
        cdef const uint16_t* column = &self.columns[variable, 0]
        cdef const int32_t* cell_of = &self.cell_of[0]
        cdef double* table = &self.table[0]
        if self.weights.shape[0] == 0:
            for row in range(self.n_rows):
                table[cell_of[row] * width + column[row]] += 1
        else:
            for row in range(self.n_rows):
                table[cell_of[row] * width + column[row]] += self.weights[row]
        for row in range(self.leaving.shape[0]):
            self.left[cell_of[row] * width + column[row]] += self.leaving[row]
        self.n_occupied = 0
        if self.n_cells * width <= 2 * self.n_rows:
            for cell in range(self.n_cells):
                for level in range(width):
                    self.take(cell, level, card)
        else:
            for row in range(self.n_rows):
                self.take(cell_of[row], column[row], card)
        memset(&self.upper_total[0], 0, self.n_cells * sizeof(double))
        memset(&self.lower_total[0], 0, self.n_cells * sizeof(double))
        memset(&self.level_total[0], 0, self.level_total.shape[0] * sizeof(double))
        column = &self.columns[self.separator[dropped], 0]
        self.total = 0
        for i in range(self.n_occupied):
            cell = self.lower_of[dropped, self.cells[i]]
            self.upper_total[self.cells[i]] += self.counts[i]
            self.lower[cell * card + self.levels[i]] += self.counts[i]
            self.lower_total[cell] += self.counts[i]
            level = column[self.example[self.cells[i]]] if self.ends_with_child else self.levels[i]
            self.of_child[i] = level
            self.level_total[level] += self.counts[i]
            self.total += self.counts[i]

    cdef double increment(
        self, Py_ssize_t card, Py_ssize_t dropped, double below, int measure, double* strength
    ) noexcept nogil:
        cdef Py_ssize_t i, u, cell, r = card  # the child's number of levels
        cdef double upper, upper_total, lower, lower_total, unit, alone, q_lower
        cdef double result = 0, q_upper = 1
        for u in range(self.separator.shape[0]):
            q_upper *= self.cards[self.separator[u]]
        q_lower = q_upper / self.cards[self.separator[dropped]]
        if self.ends_with_child:
            r, q_upper = self.cards[self.separator[dropped]], q_lower * card
        for i in range(self.n_occupied):
            cell = self.lower_of[dropped, self.cells[i]]
            upper, upper_total = self.counts[i], self.upper_total[self.cells[i]]
            lower, lower_total = self.lower[cell * card + self.levels[i]], self.lower_total[cell]
            if self.ends_with_child:
                upper_total, lower = lower, upper_total
            if measure == LIKELIHOOD:
                result += upper * log(upper / upper_total * lower_total / lower)
            elif measure == BDEU:
                result += upper * (
                    bdeu_share(upper, q_upper * r) - bdeu_share(upper_total, q_upper)
                    - bdeu_share(lower, q_lower * r) + bdeu_share(lower_total, q_lower)
                )
            else:
                unit = self.unit[i]
                alone = self.level_total[self.of_child[i]] - unit + self.design_effect / r
                alone /= self.total - unit + self.design_effect
                self.above[i] = (upper - unit) * (lower_total - unit + below)
                self.above[i] /= lower - unit + below * alone
                self.beneath[i] = upper_total - unit
        for i in range(self.n_occupied):
            self.lower[self.lower_of[dropped, self.cells[i]] * card + self.levels[i]] = 0
        if measure == LIKELIHOOD or measure == BDEU or self.n_occupied == 0:
            return result
        return self.best_gain(strength)

    cdef double gain(self, int power) noexcept nogil:
        """Cells of one small count, which are most, share the logarithm of their product."""
        cdef Py_ssize_t i, few
        cdef double ratio, product, strength = self.design_effect * pow(4, power), result = 0
        cdef double[FEW] products
        for few in range(FEW):
            products[few] = 1
        for i in range(self.n_occupied):
            ratio = (self.above[i] + strength) / (self.beneath[i] + strength)
            few = <Py_ssize_t>min(self.counts[i], FEW - 1)
            if few != self.counts[i]:
                result += self.counts[i] * log(ratio)
                continue
            product = products[few] * ratio
            if not 1e-100 < product < 1e100:
                result += few * log(product)
                product = 1
            products[few] = product
        for few in range(1, FEW):
            if products[few] != 1:
                result += few * log(products[few])
        return result

    cdef double best_gain(self, double* strength) noexcept nogil:
        cdef int power = MIDDLE, step = 1
        cdef double tried, best = self.gain(power)
        while step >= -1 and power == MIDDLE:
            while LEAST <= power + step <= MOST:
                tried = self.gain(power + step)
                if tried <= best + 1e-9:
                    break
                power, best = power + step, tried
            step -= 2
        strength[0] = self.design_effect * pow(4, power)
        return best


cdef inline double bdeu_share(double count, double n_cells) noexcept nogil:
    return (lgamma(count + 1 / n_cells) - lgamma(1 / n_cells)) / count


def increments(store, separator, candidates, dropped, below, measure):
    return measure_each(store, separator, candidates, dropped, below, measure, False)


def parent_increments(store, family, candidates, below, measure):
    dropped, belows = np.full(len(candidates), len(family) - 1), np.full(len(candidates), below)
    return measure_each(store, family, candidates, dropped, belows, measure, True)


cdef measure_each(store, separator, const Py_ssize_t[::1] candidates, const Py_ssize_t[::1] dropped,
                  const double[::1] below, int measure, bint ends_with_child):
    widest = store.cards[candidates].max(initial=1)
    cdef Counter counter = Counter(store, separator, widest, ends_with_child)
    result = np.zeros((2, candidates.shape[0]))
    result[1] = store.design_effect
    cdef double[:, ::1] out = result
    cdef Py_ssize_t i
    with nogil:
        for i in range(candidates.shape[0]):
            counter.count(candidates[i], dropped[i])
            out[0, i] = counter.increment(
                counter.cards[candidates[i]], dropped[i], below[i], measure, &out[1, i]
            )
    return result
