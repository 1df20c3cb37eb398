# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Compiled twin of increments.py, which documents the arguments."""

import numpy as np

cimport cython
from cpython.bytearray cimport PyByteArray_AsString, PyByteArray_FromStringAndSize
from libc.math cimport lgamma, log, pow
from libc.stdint cimport int32_t, uint16_t
from libc.string cimport memset

from . import arrays
from .increments import FEWEST_IN_STRATUM, POWERS

cdef int LIKELIHOOD = arrays.LIKELIHOOD, BDEU = arrays.BDEU
cdef int LEAST = POWERS[0], MIDDLE = POWERS[1], MOST = POWERS[2]

cdef enum:
    FEW = 12  # counts below this share their logarithms
    TOGETHER = 4  # tables that one pass counts, so that no addition waits for the one before it
    DIRECT = 4096  # cells of a table that stays in the nearest cache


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
    cdef Py_ssize_t n_rows, most_cells, n_cells, n_occupied, size, n_tables, n_levels
    cdef list memory
    cdef int32_t *cell_of
    cdef int32_t *example
    cdef int32_t *number
    cdef int32_t *lower_of  # (members, most_cells) for each dropped member, each cell's cell in S'
    cdef double *tables  # (n_tables, size)
    cdef double *left
    cdef double *lower
    cdef double *upper_total
    cdef double *lower_total
    cdef double *level_total
    # For each occupied cell (s, v): s, v, N(s, v), o, and the two terms of the held-out ratio.
    cdef int32_t *cells
    cdef int32_t *levels
    cdef int32_t *of_child
    cdef double *counts
    cdef double *unit
    cdef double *above
    cdef double *beneath

    def __init__(self, store, separator, const Py_ssize_t[::1] candidates, bint ends_with_child):
        self.cards, self.columns, self.weights, self.leaving, self.design_effect = store
        self.separator, self.ends_with_child = separator, ends_with_child
        self.n_rows, self.memory = self.columns.shape[1], []
        cdef Py_ssize_t i, n, widest = 1, widest_member = 1
        cdef double all_cells = 1
        for i in range(self.separator.shape[0]):
            all_cells *= self.cards[self.separator[i]]
            widest_member = max(widest_member, self.cards[self.separator[i]])
        for i in range(candidates.shape[0]):
            widest = max(widest, self.cards[candidates[i]])
        self.most_cells = n = <Py_ssize_t>min(all_cells, self.n_rows) + 1
        self.cell_of, self.example = self.integers(self.n_rows), self.integers(n)
        self.number = self.integers(max(n * (widest_member + 1), DIRECT))
        self.lower_of = self.integers(self.separator.shape[0] * n)
        with nogil:
            self.prepare()
        self.size, self.n_levels = self.n_cells * (widest + 1), max(widest, widest_member)
        self.n_tables = TOGETHER if self.size <= DIRECT else 1
        self.tables, self.lower = self.zeros(self.n_tables * self.size), self.zeros(self.size)
        self.left = self.zeros(self.size if self.leaving.shape[0] else 1)
        self.upper_total, self.lower_total = self.zeros(self.n_cells), self.zeros(self.n_cells)
        self.level_total = self.zeros(self.n_levels)
        n = min(self.n_cells * widest, self.n_rows) + 1
        self.cells, self.levels = self.integers(n), self.integers(n)
        self.of_child = self.integers(n)
        self.counts, self.unit = self.zeros(n), self.zeros(n)
        self.above, self.beneath = self.zeros(n), self.zeros(n)

    cdef int32_t* integers(self, Py_ssize_t n) except NULL:
        """Return memory that lasts as long as the counter."""
        self.memory.append(PyByteArray_FromStringAndSize(NULL, n * sizeof(int32_t) + 1))
        return <int32_t*>PyByteArray_AsString(self.memory[len(self.memory) - 1])

    cdef double* zeros(self, Py_ssize_t n) except NULL:
        return <double*>memset(self.integers(2 * n), 0, n * sizeof(double))

    cdef Py_ssize_t number_cells(
        self, Py_ssize_t skipped, const int32_t* rows, Py_ssize_t n, int32_t* out
    ) noexcept nogil:
        """Number the cells of `rows`, or of all, over the members but one; return their count."""
        cdef Py_ssize_t i, u, card, n_keys = 2
        cdef const uint16_t* column
        cdef int32_t code, key, width
        for i in range(n):
            out[i] = 1
        for u in range(self.separator.shape[0]):
            if u == skipped:
                continue
            column, card = &self.columns[self.separator[u], 0], self.cards[self.separator[u]]
            if n_keys * card > DIRECT:
                n_keys = self.renumber(out, n, n_keys)
            # Keys of incomplete rows stay 0. The others go from 1 to n_keys - 1.
            width = card
            if rows == NULL:
                for i in range(n):
                    code, key = column[i], out[i]
                    out[i] = ((key - 1) * width + code + 1) * ((key != 0) & (code != width))
            else:
                for i in range(n):
                    out[i] = (out[i] - 1) * width + column[rows[i]] + 1
            n_keys = (n_keys - 1) * card + 1
        return self.renumber(out, n, n_keys)

    cdef Py_ssize_t renumber(self, int32_t* keys, Py_ssize_t n, Py_ssize_t n_keys) noexcept nogil:
        """Number the keys that occur as they come, and return how many there are. 0 stays."""
        cdef int32_t* number = self.number
        cdef int32_t key, n_cells = 1
        cdef Py_ssize_t i
        memset(number, 0, n_keys * sizeof(int32_t))
        for i in range(n):
            key = keys[i]
            if number[key] == 0 and key != 0:
                number[key] = n_cells
                n_cells += 1
            keys[i] = number[key]
        return n_cells

    cdef void prepare(self) noexcept nogil:
        cdef Py_ssize_t row, u, n_members = self.separator.shape[0]
        self.n_cells = self.number_cells(-1, NULL, self.n_rows, self.cell_of)
        for row in range(self.n_rows):
            self.example[self.cell_of[row]] = row
        for u in range(n_members - 1 if self.ends_with_child else 0, n_members):
            self.number_cells(
                u, self.example + 1, self.n_cells - 1, self.lower_of + u * self.most_cells + 1
            )

    cdef inline void take(
        self, double* table, Py_ssize_t cell, Py_ssize_t level, Py_ssize_t card
    ) noexcept nogil:
        """Move one cell from the table to the list of occupied ones, unless it is incomplete."""
        cdef Py_ssize_t place = cell * (card + 1) + level, i = self.n_occupied
        cdef double count = table[place], unit = 1
        if count == 0:
            return
        table[place] = 0
        if self.leaving.shape[0]:
            unit, self.left[place] = self.left[place] / count, 0
        if cell != 0 and level != card:
            self.cells[i], self.levels[i] = cell, level
            self.counts[i], self.unit[i] = count, min(unit, count)
            self.n_occupied += 1

    cdef void count(self, const Py_ssize_t* variables, Py_ssize_t n_tables) noexcept nogil:
        """Fill the tables of up to `n_tables` variables."""
        cdef const uint16_t* columns[TOGETHER]
        cdef Py_ssize_t[TOGETHER] widths
        cdef Py_ssize_t row, j, cell, size = self.size
        cdef const double* weights = &self.weights[0] if self.weights.shape[0] else NULL
        cdef const int32_t* cell_of = self.cell_of
        cdef double* tables = self.tables
        cdef double weight
        for j in range(n_tables):
            columns[j], widths[j] = &self.columns[variables[j], 0], self.cards[variables[j]] + 1
        for row in range(self.n_rows):
            cell, weight = cell_of[row], weights[row] if weights != NULL else 1
            for j in range(TOGETHER):
                if j < n_tables:
                    tables[j * size + cell * widths[j] + columns[j][row]] += weight

    cdef void add_up(self, double* table, Py_ssize_t variable, Py_ssize_t dropped) noexcept nogil:
        """List a table's occupied cells, and sum them into its margins. That empties it."""
        cdef Py_ssize_t row, i, cell, level, card = self.cards[variable], width = card + 1
        cdef const uint16_t* column = &self.columns[variable, 0]
        cdef const int32_t* cell_of = self.cell_of
        for row in range(self.leaving.shape[0]):
            self.left[cell_of[row] * width + column[row]] += self.leaving[row]
        self.n_occupied = 0
        if self.n_cells * width <= 2 * self.n_rows:
            for cell in range(self.n_cells):
                for level in range(width):
                    self.take(table, cell, level, card)
        else:
            for row in range(self.n_rows):
                self.take(table, cell_of[row], column[row], card)
        memset(&self.upper_total[0], 0, self.n_cells * sizeof(double))
        memset(&self.lower_total[0], 0, self.n_cells * sizeof(double))
        memset(&self.level_total[0], 0, self.n_levels * sizeof(double))
        column = &self.columns[self.separator[dropped], 0]
        self.total = 0
        for i in range(self.n_occupied):
            cell = self.lower_of[dropped * self.most_cells + self.cells[i]]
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
            cell = self.lower_of[dropped * self.most_cells + self.cells[i]]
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
            cell = self.lower_of[dropped * self.most_cells + self.cells[i]]
            self.lower[cell * card + self.levels[i]] = 0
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


def increments(store, separator, const Py_ssize_t[::1] candidates, const Py_ssize_t[::1] dropped,
               const double[::1] below, int measure):
    cdef Counter counter = Counter(store, separator, candidates, False)
    return measure_each(counter, candidates, &dropped[0], &below[0], measure)


def parent_increments(store, family, const Py_ssize_t[::1] candidates, double below, int measure):
    cdef Counter counter = Counter(store, family, candidates, True)
    cdef Py_ssize_t child = len(family) - 1
    return measure_each(counter, candidates, &child, &below, measure)


cdef measure_each(Counter counter, const Py_ssize_t[::1] candidates, const Py_ssize_t* dropped,
                  const double* below, int measure):
    """The further parents of one child all share the first of `dropped` and of `below`."""
    cdef Py_ssize_t i, own, table, n = candidates.shape[0]
    result = np.empty((2, n))
    cdef double[:, ::1] out = result
    with nogil:
        for i in range(n):
            own, table = 0 if counter.ends_with_child else i, i % counter.n_tables
            if table == 0:
                counter.count(&candidates[i], min(counter.n_tables, n - i))
            counter.add_up(counter.tables + table * counter.size, candidates[i], dropped[own])
            out[1, i] = counter.design_effect
            out[0, i] = counter.increment(
                counter.cards[candidates[i]], dropped[own], below[own], measure, &out[1, i]
            )
    return result


def pearson(store, family, Py_ssize_t other):
    cdef Counter counter = Counter(store, family, np.array([other], np.intp), True)
    cdef Py_ssize_t i, child = len(family) - 1, card = counter.cards[other], stratum
    cdef double count, a, b, n, r, c, u, s, v, t, scale = counter.design_effect
    cdef double statistic = 0, mean = 0, variance = 0, kept = 0, fewest = FEWEST_IN_STRATUM
    cdef double* sums = counter.zeros(5 * counter.n_cells)  # r, Σ 1/a, c, Σ 1/b and X² / N + 1
    cdef double* own
    with nogil:
        counter.count(&other, 1)
        counter.add_up(counter.tables, other, child)
        for i in range(counter.n_occupied):
            stratum = counter.lower_of[child * counter.most_cells + counter.cells[i]]
            count, a = counter.counts[i] / scale, counter.upper_total[counter.cells[i]] / scale
            b, own = counter.lower[stratum * card + counter.levels[i]] / scale, sums + 5 * stratum
            own[0] += count / a
            own[1] += count / (a * a)
            own[2] += count / b
            own[3] += count / (b * b)
            own[4] += count * count / (a * b)
        for stratum in range(counter.n_cells):
            n, own = counter.lower_total[stratum] / scale, sums + 5 * stratum
            if n >= fewest:
                r, c = own[0], own[2]
                u, s = (r - 1) * (n - r) / (n - 1), (n * own[1] - r * r) / (n - 2)
                v, t = (c - 1) * (n - c) / (n - 1), (n * own[3] - c * c) / (n - 2)
                statistic += n * (own[4] - 1)
                mean += (r - 1) * (c - 1) * n / (n - 1)
                variance += 2 * n / (n - 3) * (u - s) * (v - t) + n * n / (n - 1) * s * t
                kept += n
    return statistic, mean, variance, kept * scale / counter.total if kept else 0.0
