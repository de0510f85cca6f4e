# The passes over whole arrays that core_ext.checks makes.


cdef inline uint64_t outside(uint64_t value, uint64_t low, uint64_t high) noexcept nogil:
    """In the top bit. With no comparison, a loop of these is vectorised on any processor."""
    return (value - low) | (high - value)


cdef inline uint64_t differs(uint64_t value, uint64_t mark) noexcept nogil:
    """In the top bit."""
    return (value - mark) | (mark - value)


def all_within(const int64_t[::1] values, int64_t low, int64_t high, *marks):
    """Whether every value is in range or is a mark, of which there may be two."""
    cdef Py_ssize_t i, count = len(marks)
    cdef int64_t value, mark = marks[0] if count else 0, other = marks[1] if count > 1 else 0
    cdef uint64_t stray = 0
    with nogil:
        if count == 0:
            for i in range(values.shape[0]):
                stray |= outside(values[i], low, high)
        elif count == 1:
            for i in range(values.shape[0]):
                stray |= outside(values[i], low, high) & differs(values[i], mark)
        else:
            for i in range(values.shape[0]):
                value = values[i]
                stray |= outside(value, low, high) & differs(value, mark) & differs(value, other)
    return stray >> 63 == 0


def largest_total(const int64_t[::1] first_pair, const int64_t[::1] quantity_kw):
    """Of any one offer."""
    cdef Py_ssize_t offer, pair
    cdef int64_t total_kw, most_kw = 0
    with nogil:
        for offer in range(first_pair.shape[0] - 1):
            total_kw = 0
            for pair in range(first_pair[offer], first_pair[offer + 1]):
                total_kw += quantity_kw[pair]
            most_kw = max(most_kw, total_kw)
    return most_kw


def repeats_in_a_row(const int64_t[:, ::1] draw_rank):
    cdef int64_t[::1] last_row = np.full(arrays.MAX_FACILITIES + 1, -1, np.int64)
    cdef Py_ssize_t t, f
    cdef bint repeats = False
    with nogil:
        for t in range(draw_rank.shape[0]):
            for f in range(draw_rank.shape[1]):
                repeats |= last_row[draw_rank[t, f]] == t
                last_row[draw_rank[t, f]] = t
    return repeats
