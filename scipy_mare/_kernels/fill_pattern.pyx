# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""Where sparse elimination fills in, for a symmetric pattern in compressed form."""

import numpy as np

from .buffers cimport require

cdef enum:
    PADDING = 24  # stored zeros that one column may add to save a front of its own


cdef Py_ssize_t[::1] filled(Py_ssize_t n, Py_ssize_t value):
    return np.full(n, value, dtype=np.intp)


def elimination_tree(const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices):
    """The parent of each column, or -1 for a root."""
    cdef Py_ssize_t i, j, e, above, n = indptr.shape[0] - 1
    cdef Py_ssize_t[::1] parent = filled(n, -1), shortcut = filled(n, -1)
    with nogil:
        for j in range(n):
            for e in range(indptr[j], indptr[j + 1]):
                i = indices[e]
                while 0 <= i < j:
                    above, shortcut[i] = shortcut[i], j
                    if above < 0:
                        parent[i] = j
                    i = above
    return np.asarray(parent)


def postorder(const Py_ssize_t[::1] parent):
    """The new position of each column, such that each subtree is a run that ends in its root."""
    cdef Py_ssize_t j, above, n = parent.shape[0]
    cdef Py_ssize_t[::1] size = filled(n, 1), free = filled(n + 1, n - 1), position = filled(n, 0)
    with nogil:
        for j in range(n):
            if parent[j] >= 0:
                size[parent[j]] += size[j]
        for j in range(n - 1, -1, -1):
            above = parent[j] if parent[j] >= 0 else n
            position[j] = free[above]
            free[above] -= size[j]
            free[j] = position[j] - 1
    return np.asarray(position)


cdef inline Py_ssize_t collect(
    const Py_ssize_t[::1] source, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t column,
    Py_ssize_t[::1] seen, Py_ssize_t[::1] found, Py_ssize_t count,
) noexcept nogil:
    """Append to `found` the rows below `column` that it lacks, and return its new length."""
    cdef Py_ssize_t e, i
    for e in range(start, stop):
        i = source[e]
        if i > column and seen[i] != column:
            seen[i], found[count] = column, i
            count += 1
    return count


def fronts(
    const Py_ssize_t[::1] indptr, const Py_ssize_t[::1] indices, const Py_ssize_t[::1] parent,
    double most_entries,
):
    """Group postordered columns into dense fronts.

    Front f eliminates columns first[f]:first[f + 1], and spans rows[offset[f]:offset[f + 1]],
    unsorted. Returns (first, offset, rows), or None once a factor passes `most_entries`.
    """
    cdef Py_ssize_t i, j, e, child, count, extra, top = 0, f = -1, n = parent.shape[0]
    require(indptr.shape[0] == n + 1)
    cdef Py_ssize_t[::1] first = filled(n + 1, 0), offset = filled(n + 1, 0)
    cdef Py_ssize_t[::1] youngest = filled(n, -1), sibling = filled(n, -1)
    cdef Py_ssize_t[::1] seen = filled(n, -1), member = filled(n, -1), found = filled(n, 0)
    cdef Py_ssize_t[::1] rows = filled(4 * n + 1, 0)
    cdef double entries = 0
    cdef bint chained
    for j in range(n):
        found[0] = j
        count = collect(indices, indptr[j], indptr[j + 1], j, seen, found, 1)
        child = youngest[j]
        while child >= 0:
            count = collect(rows, offset[child], offset[child + 1], j, seen, found, count)
            child = sibling[child]
        chained, extra = j > 0 and parent[j - 1] == j, 0
        if chained:
            for e in range(count):
                extra += member[found[e]] != f
        if not chained or extra * (j - first[f]) > PADDING or (extra and j - first[f] >= 8):
            if chained:
                count = collect(rows, offset[f], top, j, seen, found, count)
            elif j > 0 and parent[j - 1] >= 0:
                sibling[f], youngest[parent[j - 1]] = youngest[parent[j - 1]], f
            f += 1
            first[f], offset[f] = j, top
        if top + count > rows.shape[0]:
            rows = np.resize(rows, 2 * rows.shape[0])
        for e in range(count):
            i = found[e]
            if member[i] != f:
                member[i], rows[top] = f, i
                top += 1
        entries += top - offset[f]
        if entries > most_entries:
            return None
    first[f + 1], offset[f + 1] = n, top
    return np.array(first[:f + 2]), np.array(offset[:f + 2]), np.array(rows[:top])


def placed_entries(
    const Py_ssize_t[::1] i, const Py_ssize_t[::1] j, const Py_ssize_t[::1] owner,
    const Py_ssize_t[::1] start, const Py_ssize_t[::1] offset, const Py_ssize_t[::1] rows,
    Py_ssize_t n,
):
    """The entries (i, j) in the order of the fronts that own them, and the slot of each in its own.

    Those of front f come to start[f]:start[f + 1].
    """
    cdef Py_ssize_t e, f, k, size, count = owner.shape[0]
    require(i.shape[0] == j.shape[0] == count and start.shape[0] == offset.shape[0])
    cdef Py_ssize_t[::1] order = filled(count, 0), slot = filled(count, 0)
    cdef Py_ssize_t[::1] free = np.array(start), local = filled(n, 0)
    with nogil:
        for e in range(count):
            order[free[owner[e]]] = e
            free[owner[e]] += 1
        for f in range(start.shape[0] - 1):
            size = offset[f + 1] - offset[f]
            for k in range(size):
                local[rows[offset[f] + k]] = k
            for k in range(start[f], start[f + 1]):
                slot[k] = local[i[order[k]]] * size + local[j[order[k]]]
    return np.asarray(order), np.asarray(slot)


def stack_depth(const Py_ssize_t[::1] children, const Py_ssize_t[::1] update_size):
    """The most numbers that the update matrices of unfinished fronts hold at once."""
    cdef Py_ssize_t f, waiting = 0, most = 0
    cdef Py_ssize_t[::1] height = filled(children.shape[0] + 1, 0)
    for f in range(children.shape[0]):
        waiting += 1 - children[f]
        height[waiting] = height[waiting - 1] + update_size[f]
        most = max(most, height[waiting])
    return most
