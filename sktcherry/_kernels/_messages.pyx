# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Compiled twin of messages.py, which documents the arguments.

Only the missing of a row are enumerated. Each missing variable has a *bucket*: a table over
itself and its missing parents. A step sends its factor to the bucket of its last missing
parent, which holds all the others because the parents are joined to each other.
"""

import numpy as np

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, exp, log
from libc.stdint cimport int16_t, int32_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcmp, memcpy, memset


cdef inline double largest(const double* by_level, Py_ssize_t card) noexcept nogil:
    cdef Py_ssize_t level
    cdef double top = -INFINITY
    for level in range(card):
        top = max(top, by_level[level])
    return top


cdef inline double normalize(double* by_level, Py_ssize_t card) noexcept nogil:
    """Turn logarithms into a distribution, or into zeros, and return the log of their sum."""
    cdef Py_ssize_t level
    cdef double total = 0, top = largest(by_level, card)
    if top == -INFINITY:
        memset(by_level, 0, card * sizeof(double))
        return top
    for level in range(card):
        by_level[level] = 1 if by_level[level] == top else exp(by_level[level] - top)
        total += by_level[level]
    for level in range(card):
        by_level[level] /= total
    return top + log(total)


cdef struct Narrow:  # a step of up to three members; one that it lacks has a stride of 0
    int32_t members[3]
    int32_t strides[3]
    Py_ssize_t offset


cdef inline Py_ssize_t narrow_cell(const Narrow* step, const int16_t* row) noexcept nogil:
    return step.offset + (
        row[step.members[0]] * step.strides[0]
        + row[step.members[1]] * step.strides[1]
        + row[step.members[2]] * step.strides[2]
    )


@cython.final
cdef class Pass:
    """The buckets of one row."""

    cdef const Py_ssize_t[::1] cards, starts, members, strides, offsets
    cdef const Py_ssize_t[::1] widths, firsts, places, slots, examples
    cdef const double[::1] tables
    cdef const int16_t* row
    cdef Py_ssize_t n_steps, cells_done
    cdef Py_ssize_t[::1] step_of, base, target, size, place, member_of, stride_of, index, cells
    cdef double[::1] buckets, messages
    cdef Narrow* narrow  # all steps, if all are narrow; without an inner loop they are far quicker

    def __init__(self, layout, tables, codes=None, hides_one=False):
        self.cards, self.starts, self.members, self.strides, self.offsets = layout[:5]
        self.widths, self.firsts, self.places, self.slots, self.examples = layout[6:]
        self.tables = tables
        self.n_steps = len(layout.cards)
        self.step_of = np.argsort(layout.members[layout.starts[1:] - 1])
        self.base, self.target, self.size, self.place, self.stride_of, self.cells = np.zeros(
            (6, self.n_steps), np.intp
        )
        self.member_of = np.full(self.n_steps, -1, np.intp)
        if codes is not None:
            self.make_room(codes, layout.cards.max() if hides_one else 1)
        if np.diff(layout.starts).max() <= 3 and not layout.has_grids:
            self.list_narrow()

    cdef make_room(self, const int16_t[:, ::1] codes, Py_ssize_t spare):
        """Allocate the buckets of the row that needs most, if one more variable may be hidden.

        That one has at most `spare` levels, which is 1 for none.
        """
        cdef Py_ssize_t r, s, j, size, widest, total, largest = spare, most = spare
        for r in range(codes.shape[0]):
            total = 0
            for s in range(self.n_steps if self.load(&codes[r, 0]) else 0):
                if spare > 1 or self.row[self.variable_of(s)] < 0:
                    size, widest = 1, 1
                    for j in range(self.starts[s], self.starts[s + 1]):
                        if self.row[self.members[j]] < 0:
                            size *= self.widths[j]
                        elif spare > 1:
                            widest = max(widest, self.widths[j])
                    total, largest = total + size * widest, max(largest, size * widest)
            most = max(most, total)
        self.index = np.empty(largest + 1, np.intp)
        self.buckets, self.messages = np.empty((2, most + 1))

    cdef void list_narrow(self) noexcept:
        cdef Py_ssize_t s, j
        self.narrow = <Narrow*> calloc(self.n_steps, sizeof(Narrow))
        for s in range(self.n_steps if self.narrow != NULL else 0):
            self.narrow[s].offset = self.offsets[s]
            for j in range(self.starts[s], self.starts[s + 1]):
                self.narrow[s].members[j - self.starts[s]] = self.members[j]
                self.narrow[s].strides[j - self.starts[s]] = self.strides[j]

    def __dealloc__(self):
        free(self.narrow)

    cdef inline int load(self, const int16_t* row) except -1 nogil:
        """Take a row, and tell whether it has missing values."""
        cdef Py_ssize_t j
        cdef int16_t signs = 0
        if self.cells_done > 10_000_000:  # rows with many missing values are slow: answer Ctrl-C
            self.cells_done = 0
            with gil:
                PyErr_CheckSignals()
        self.row = row
        for j in range(self.n_steps):
            signs |= row[j]
        return signs < 0

    cdef inline Py_ssize_t variable_of(self, Py_ssize_t s) noexcept nogil:
        return self.members[self.starts[s + 1] - 1]

    cdef inline Py_ssize_t cell(self, Py_ssize_t s) noexcept nogil:
        cdef Py_ssize_t j, cell = self.offsets[s]
        for j in range(self.starts[s], self.starts[s + 1]):
            cell += self.places[self.firsts[j] + self.row[self.members[j]]]
        return cell

    cdef inline void count_whole(self, double* counts, double weight) noexcept nogil:
        """Count a row that has no missing value."""
        cdef const Narrow* steps = self.narrow
        cdef const int16_t* row = self.row
        cdef Py_ssize_t* cells = &self.cells[0]
        cdef Py_ssize_t s, a, b, c, d, n = self.n_steps
        if steps != NULL:
            for s in range(n):
                cells[s] = narrow_cell(steps + s, row)
        else:
            for s in range(n):
                cells[s] = self.cell(s)
        # With the cells found first and added four at a time, this takes about half as long.
        for s in range(0, n - 3, 4):
            a, b, c, d = cells[s], cells[s + 1], cells[s + 2], cells[s + 3]
            counts[a] += weight
            counts[b] += weight
            counts[c] += weight
            counts[d] += weight
        for s in range(n - n % 4, n):
            counts[cells[s]] += weight

    cdef inline double score_whole(self) noexcept nogil:
        """Return the log-probability of a row that has no missing value."""
        cdef Py_ssize_t s
        cdef double total = 0
        if self.narrow != NULL:
            for s in range(self.n_steps):
                total += self.tables[narrow_cell(&self.narrow[s], self.row)]
        else:
            for s in range(self.n_steps):
                total += self.tables[self.cell(s)]
        return total

    cdef void broadcast(self, Py_ssize_t s, Py_ssize_t t, bint compact) noexcept nogil:
        """Set index to where each cell of bucket t lies in the table, or the message, of s."""
        cdef Py_ssize_t j, i, level, variable, member, shift, n = 1, stride = 1
        cdef Py_ssize_t* index = &self.index[0]
        cdef const Py_ssize_t* shifts = &self.slots[0] if compact else &self.places[0]
        for j in range(self.starts[s + 1] - 1 - compact, self.starts[s] - 1, -1):
            variable = self.members[j]
            if self.row[variable] < 0 and self.widths[j] > 1:
                self.member_of[variable], self.stride_of[variable] = j, stride if compact else 1
                stride *= self.widths[j]
        index[0] = self.place[s] if compact else self.base[s]
        for j in range(self.starts[t + 1] - 1, self.starts[t] - 1, -1):
            variable = self.members[j]
            if self.row[variable] >= 0:
                continue
            member, self.member_of[variable] = self.member_of[variable], -1
            for level in range(self.widths[j] - 1, -1, -1):
                shift = 0
                if member >= 0:
                    shift = shifts[self.firsts[member] + self.examples[self.firsts[j] + level]]
                    shift *= self.stride_of[variable]
                for i in range(n):
                    index[level * n + i] = index[i] + shift
            n *= self.widths[j]
        self.size[t] = n
        self.cells_done += n

    cdef void open_buckets(self) noexcept nogil:
        cdef Py_ssize_t s, j, i, base, last, variable, used = 0
        for s in range(self.n_steps):
            base, last = self.offsets[s], -1
            for j in range(self.starts[s], self.starts[s + 1] - 1):
                variable = self.members[j]
                if self.row[variable] >= 0:
                    base += self.places[self.firsts[j] + self.row[variable]]
                elif self.widths[j] > 1:
                    last = self.step_of[variable]
            self.target[s] = last
            if self.row[self.variable_of(s)] >= 0:
                self.base[s] = base + self.row[self.variable_of(s)]
                continue
            self.base[s], self.place[s] = base, used
            self.broadcast(s, s, False)
            for i in range(self.size[s]):
                self.buckets[used + i] = self.tables[self.index[i]]
            used += self.size[s]

    cdef void eliminate(self, Py_ssize_t s, bint maximize) noexcept nogil:
        """Sum a bucket's own variable out, and leave its distribution given the parents."""
        cdef Py_ssize_t i, level, card = self.cards[self.variable_of(s)]
        cdef double* by_level
        for i in range(self.size[s] // card):
            by_level = &self.buckets[self.place[s] + i * card]
            self.messages[self.place[s] + i] = largest(by_level, card) if maximize else normalize(by_level, card)

    cdef double collect(self, bint maximize) noexcept nogil:
        cdef Py_ssize_t s, t, i
        cdef double total = 0
        cdef bint missing
        cdef const double* source
        self.open_buckets()
        for s in range(self.n_steps - 1, -1, -1):
            missing, t = self.row[self.variable_of(s)] < 0, self.target[s]
            if missing:
                self.eliminate(s, maximize)
            if t < 0:
                total += self.messages[self.place[s]] if missing else self.tables[self.base[s]]
                continue
            self.broadcast(s, t, missing)
            source = &self.messages[0] if missing else &self.tables[0]
            for i in range(self.size[t]):
                self.buckets[self.place[t] + i] += source[self.index[i]]
        return total

    cdef void distribute(self) noexcept nogil:
        """Turn every bucket into the posterior of its variables."""
        cdef Py_ssize_t s, t, i, level, card
        for s in range(self.n_steps):
            t = self.target[s]
            if self.row[self.variable_of(s)] >= 0 or t < 0:
                continue
            card = self.cards[self.variable_of(s)]
            memset(&self.messages[self.place[s]], 0, self.size[s] // card * sizeof(double))
            self.broadcast(s, t, True)
            for i in range(self.size[t]):
                self.messages[self.index[i]] += self.buckets[self.place[t] + i]
            for i in range(self.size[s] // card):
                for level in range(card):
                    self.buckets[self.place[s] + i * card + level] *= self.messages[self.place[s] + i]

    cdef void add_counts(self, double weight, double[::1] counts) noexcept nogil:
        cdef Py_ssize_t s, t, i
        for s in range(self.n_steps):
            t = s if self.row[self.variable_of(s)] < 0 else self.target[s]
            if t < 0:
                counts[self.base[s]] += weight
                continue
            self.broadcast(s, t, False)
            for i in range(self.size[t]):
                counts[self.index[i]] += weight * self.buckets[self.place[t] + i]

    cdef double absorb(self, Py_ssize_t s) noexcept nogil:
        """Take in an observed step, and return its log-probability given those taken before.

        Each bucket holds the log-distribution of its variable given its missing parents and
        the steps so far. What a bucket gains in total is passed on to the next.
        """
        cdef Py_ssize_t i, level, card, t = self.target[s]
        cdef const double* source = &self.tables[0]
        cdef double* by_level
        cdef double top, total
        cdef bint is_message = False
        if t < 0:
            return self.tables[self.base[s]]
        while t >= 0:
            self.broadcast(s, t, is_message)
            for i in range(self.size[t]):
                self.buckets[self.place[t] + i] += source[self.index[i]]
            card = self.cards[self.variable_of(t)]
            for i in range(self.size[t] // card):
                by_level = &self.buckets[self.place[t] + i * card]
                top = largest(by_level, card)
                if top > -INFINITY:
                    total = 0
                    for level in range(card):
                        total += exp(by_level[level] - top)
                    top += log(total)
                    for level in range(card):
                        by_level[level] -= top
                self.messages[self.place[t] + i] = top
            s, t, source, is_message = t, self.target[t], &self.messages[0], True
        return self.messages[self.place[s]]

    cdef const double* by_level(self, Py_ssize_t s, const int16_t* filled) noexcept nogil:
        """Find the part of a bucket that agrees with the parents filled in so far."""
        cdef Py_ssize_t j, i = 0
        for j in range(self.starts[s], self.starts[s + 1] - 1):
            if self.row[self.members[j]] < 0:
                i = i * self.widths[j] + self.slots[self.firsts[j] + filled[self.members[j]]]
        return &self.buckets[self.place[s] + i * self.cards[self.variable_of(s)]]


@cython.final
cdef class Blankets:
    """For each variable, the tables that hold it, and where its places in each begin."""

    cdef Pass p
    cdef const Py_ssize_t[::1] starts, steps, firsts
    cdef double[::1] by_level

    def __init__(self, Pass p, layout):
        by_variable = np.argsort(layout.members, kind="stable")
        self.p = p
        self.starts = np.searchsorted(layout.members[by_variable], np.arange(p.n_steps + 1))
        self.steps = np.repeat(np.arange(p.n_steps), np.diff(layout.starts))[by_variable]
        self.firsts = layout.firsts[by_variable]
        self.by_level = np.empty(layout.cards.max())

    cdef bint has_missing(self, Py_ssize_t variable) noexcept nogil:
        cdef Py_ssize_t i, j
        for i in range(self.starts[variable], self.starts[variable + 1]):
            for j in range(self.p.starts[self.steps[i]], self.p.starts[self.steps[i] + 1]):
                if self.p.row[self.p.members[j]] < 0:
                    return True
        return False

    cdef void gather(self, Py_ssize_t variable) noexcept nogil:
        """Add up, for each level of a variable, the tables that hold it in the complete row."""
        cdef Py_ssize_t i, level, card = self.p.cards[variable]
        cdef const Py_ssize_t* places
        cdef const double* cells
        memset(&self.by_level[0], 0, card * sizeof(double))
        for i in range(self.starts[variable], self.starts[variable + 1]):
            places = &self.p.places[self.firsts[i]]
            cells = &self.p.tables[self.p.cell(self.steps[i]) - places[self.p.row[variable]]]
            for level in range(card):
                self.by_level[level] += cells[places[level]]


cdef Py_ssize_t first_best(const double* by_level, Py_ssize_t card) noexcept nogil:
    cdef Py_ssize_t level
    cdef double top = largest(by_level, card)
    for level in range(card):
        if by_level[level] >= top - 1e-10:
            return level
    return 0


cdef Py_ssize_t draw(const double* by_level, Py_ssize_t card, double uniform) noexcept nogil:
    cdef Py_ssize_t level, last = 0
    for level in range(card):
        if by_level[level] > 0:
            last = level
            uniform -= by_level[level]
            if uniform < 0:
                break
    return last


def log_likelihood(layout, tables, const int16_t[:, ::1] codes):
    cdef Pass p = Pass(layout, tables, codes if np.min(codes, initial=0) < 0 else None)
    result = np.empty(codes.shape[0])
    cdef double[::1] out = result
    cdef Py_ssize_t r
    with nogil:
        for r in range(codes.shape[0]):
            out[r] = p.collect(False) if p.load(&codes[r, 0]) else p.score_whole()
    return result


def observed_counts(layout, const int16_t[:, ::1] codes, const double[::1] weights, onto=None):
    result = np.zeros(layout.offsets[len(layout.cards)]) if onto is None else onto
    cdef Pass p = Pass(layout, result)
    cdef double[::1] counts = result
    cdef Py_ssize_t r, s, j, cell
    with nogil:
        for r in range(codes.shape[0]):
            if not p.load(&codes[r, 0]):
                p.count_whole(&counts[0], weights[r])
                continue
            for s in range(p.n_steps):
                cell = p.offsets[s]
                for j in range(p.starts[s], p.starts[s + 1]):
                    if p.row[p.members[j]] >= 0:
                        cell += p.places[p.firsts[j] + p.row[p.members[j]]]
                    elif p.strides[j]:
                        break
                else:
                    counts[cell] += weights[r]
    return result


def expected_counts(layout, tables, const int16_t[:, ::1] codes, const double[::1] weights):
    cdef Pass p = Pass(layout, tables, codes)
    result, scores = np.zeros(len(tables)), np.empty(codes.shape[0])
    cdef double[::1] counts = result, out = scores
    cdef Py_ssize_t r
    with nogil:
        for r in range(codes.shape[0]):
            p.load(&codes[r, 0])
            out[r] = p.collect(False)
            if out[r] > -INFINITY:
                p.distribute()
                p.add_counts(weights[r], counts)
    return result, scores


def posteriors(layout, tables, const int16_t[:, ::1] codes):
    cdef Pass p = Pass(layout, tables, codes)
    result, scores = np.zeros((codes.shape[0], layout.cards.sum())), np.empty(codes.shape[0])
    cdef double[:, ::1] beliefs = result
    cdef double[::1] out = scores
    cdef Py_ssize_t r, s, i, level, variable, start
    with nogil:
        for r in range(codes.shape[0]):
            p.load(&codes[r, 0])
            out[r] = p.collect(False)
            if out[r] == -INFINITY:
                continue
            p.distribute()
            start = 0
            for variable in range(p.n_steps):
                s = p.step_of[variable]
                if p.row[variable] >= 0:
                    beliefs[r, start + p.row[variable]] = 1
                else:
                    for i in range(p.size[s] // p.cards[variable]):
                        for level in range(p.cards[variable]):
                            beliefs[r, start + level] += p.buckets[
                                p.place[s] + i * p.cards[variable] + level
                            ]
                start += p.cards[variable]
    return result, scores


def complete(layout, tables, const int16_t[:, ::1] codes, const double[:, ::1] uniforms):
    cdef Pass p = Pass(layout, tables, codes)
    result, scores = np.array(codes), np.empty(codes.shape[0])
    cdef int16_t[:, ::1] filled = result
    cdef double[::1] out = scores
    cdef bint maximize = uniforms is None
    cdef Py_ssize_t r, s, variable
    cdef const double* by_level
    with nogil:
        for r in range(codes.shape[0]):
            p.load(&codes[r, 0])
            # Draws for one piece of evidence share their buckets.
            if r > 0 and memcmp(&codes[r, 0], &codes[r - 1, 0], p.n_steps * sizeof(int16_t)) == 0:
                out[r] = out[r - 1]
            else:
                out[r] = p.collect(maximize)
            for s in range(p.n_steps):
                variable = p.variable_of(s)
                if p.row[variable] < 0:
                    by_level = p.by_level(s, &filled[r, 0])
                    if maximize:
                        filled[r, variable] = first_best(by_level, p.cards[variable])
                    else:
                        filled[r, variable] = draw(by_level, p.cards[variable], uniforms[r, variable])
    return result, scores


def resample(layout, tables, codes, missing, const double[:, ::1] uniforms):
    cdef Pass p = Pass(layout, tables)
    cdef Blankets blankets = Blankets(p, layout)
    result = np.array(codes, order="C")
    cdef int16_t[:, ::1] filled = result
    cdef const unsigned char[:, ::1] marked = np.ascontiguousarray(missing).view(np.uint8)
    cdef Py_ssize_t r, s, variable, card
    with nogil:
        for r in range(filled.shape[0]):
            p.load(&filled[r, 0])
            for s in range(p.n_steps):
                variable = p.variable_of(s)
                if marked[r, variable]:
                    card = p.cards[variable]
                    blankets.gather(variable)
                    normalize(&blankets.by_level[0], card)
                    filled[r, variable] = draw(&blankets.by_level[0], card, uniforms[r, variable])
    return result


def scores_without_each(layout, tables, const int16_t[:, ::1] codes):
    cdef Pass p = Pass(layout, tables, codes, hides_one=True)
    cdef Blankets blankets = Blankets(p, layout)
    result = np.empty((codes.shape[0], codes.shape[1]))
    cdef double[:, ::1] out = result
    cdef int16_t[::1] row = np.empty(codes.shape[1], np.int16)
    cdef Py_ssize_t r, variable
    cdef double whole, of_level
    cdef bint has_missing
    with nogil:
        for r in range(codes.shape[0]):
            memcpy(&row[0], &codes[r, 0], p.n_steps * sizeof(int16_t))
            has_missing = p.load(&row[0])
            whole = p.collect(False)
            for variable in range(p.n_steps):
                if row[variable] < 0:
                    out[r, variable] = whole
                elif whole > -INFINITY and not (has_missing and blankets.has_missing(variable)):
                    blankets.gather(variable)
                    of_level = blankets.by_level[row[variable]]
                    out[r, variable] = whole - of_level + normalize(&blankets.by_level[0], p.cards[variable])
                else:
                    row[variable] = -1
                    p.load(&row[0])
                    out[r, variable] = p.collect(False)
                    row[variable] = codes[r, variable]
    return result


def revealed(layout, tables, const int16_t[:, ::1] codes, const Py_ssize_t[::1] order):
    cdef Pass p = Pass(layout, tables, codes)
    result = np.zeros((codes.shape[0], codes.shape[1]))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t r, i
    cdef bint is_impossible
    with nogil:
        for r in range(codes.shape[0]):
            p.load(&codes[r, 0])
            p.open_buckets()
            is_impossible = False
            for i in range(order.shape[0]):
                if is_impossible:
                    out[r, i] = -INFINITY
                elif p.row[p.variable_of(order[i])] >= 0:
                    out[r, i] = p.absorb(order[i])
                    is_impossible = out[r, i] == -INFINITY
    return result
