# The Balancing Merit Order (Balancing Forecast Procedure, step 2.2).
#
# Few facilities change from one interval to the next. So only their steps are laid and sorted, and
# those are merged into the order that the others already have.

cdef enum:
    FEW_STEPS = 48  # up to here, insertion is quicker than a radix sort
    MOST_DIGIT_BITS = 10


@cython.final
cdef class Order:
    """The merit order of one interval at a time: the first `count` of `steps`."""

    cdef BookReader book
    cdef const int64_t[:, ::1] non_scheduled_kw
    cdef Py_ssize_t t, count
    cdef Step[::1] steps, spare
    cdef int32_t[::1] stays  # by facility: 1 if its steps are those of the interval before
    cdef int32_t[::1] drawn  # the facilities by random number
    cdef int32_t[::1] holder  # by draw rank
    cdef uint32_t[::1] low_tally, high_tally  # by digit
    cdef int level_bits
    cdef int32_t[::1] own_kw  # by facility, if it is non-scheduled
    cdef int64_t non_scheduled_total_kw

    def __cinit__(self, BookReader book, const int64_t[:, ::1] non_scheduled_kw):
        self.book, self.non_scheduled_kw, self.t = book, non_scheduled_kw, -1
        self.steps, self.spare = np.empty((2, book.laid.shape[0]), STEP)
        self.stays, self.drawn, self.own_kw = np.zeros((3, book.facilities), np.int32)
        self.holder = np.full(arrays.MAX_FACILITIES + 1, -1, np.int32)
        # Padded, since a processor confuses addresses that are just 4 KiB apart.
        self.low_tally, self.high_tally = np.empty((2, (1 << MOST_DIGIT_BITS) + 256), np.uint32)
        cdef object top_level = level_of(book.limits, book.limits.alt_max_cents, CLASS_LFAS)
        self.level_bits = top_level.bit_length()

    cdef inline int64_t price_at(self, Py_ssize_t i) noexcept nogil:
        return price_of(self.book.limits, self.steps[i])

    cdef void move_to(self, Py_ssize_t t) noexcept nogil:
        cdef Py_ssize_t staying = 0 if self.t < 0 else self.compare(self.t, t)
        if self.t < 0 or self.redrawn(self.t, t):
            self.sort_by_draw(t)
        self.t = t
        if staying == self.book.facilities:
            return
        cdef Py_ssize_t laid = self.lay_changed()
        if laid <= FEW_STEPS:
            self.book.sort_by_insertion(0, laid)
        else:
            self.sort_by_level(laid)
        if staying:
            self.merge(laid)
        else:
            self.steps, self.book.laid, self.count = self.book.laid, self.steps, laid

    cdef Py_ssize_t compare(self, Py_ssize_t before, Py_ssize_t t) noexcept nogil:
        """Mark and count the facilities for which all that goes into a step is as it was."""
        cdef Py_ssize_t f, staying = 0
        cdef uint64_t change
        for f in range(self.book.facilities):
            change = (
                (self.book.in_force[t, f] ^ self.book.in_force[before, f])
                | (self.book.available_kw[t, f] ^ self.book.available_kw[before, f])
                | (self.book.services[t, f] ^ self.book.services[before, f])
                | (self.book.draw_rank[t, f] ^ self.book.draw_rank[before, f])
            )
            if self.book.non_scheduled[f]:
                change |= self.non_scheduled_kw[t, f] ^ self.non_scheduled_kw[before, f]
            self.stays[f] = change == 0
            staying += change == 0
        return staying

    cdef bint redrawn(self, Py_ssize_t before, Py_ssize_t t) noexcept nogil:
        cdef Py_ssize_t f
        cdef int64_t change = 0
        for f in range(self.book.facilities):
            change |= self.book.draw_rank[t, f] ^ self.book.draw_rank[before, f]
        return change != 0

    cdef void sort_by_draw(self, Py_ssize_t t) noexcept nogil:
        cdef Py_ssize_t f, rank = 0
        for f in range(self.book.facilities):
            self.holder[self.book.draw_rank[t, f]] = <int32_t>f
        for f in range(self.book.facilities):
            while self.holder[rank] < 0:
                rank += 1
            self.drawn[f], self.holder[rank] = self.holder[rank], -1

    cdef Py_ssize_t lay_changed(self) noexcept nogil:
        """In the order of the draw, so that a stable sort by level breaks every tie."""
        cdef Py_ssize_t i, f, start, end = 0, t = self.t
        for i in range(self.book.facilities):
            f = self.drawn[i]
            if self.stays[f]:
                continue
            if not self.book.non_scheduled[f]:
                # The processor cannot foresee the order of the draw.
                self.book.fetch(self.book.in_force[min(t + 1, self.book.intervals - 1), f])
                end = self.book.lay_scheduled(t, f, end)
                continue
            start, end = end, self.book.lay_non_scheduled(t, f, self.non_scheduled_kw[t, f], end)
            self.non_scheduled_total_kw -= self.own_kw[f]
            self.own_kw[f] = self.book.laid[start].top_kw if end > start else 0
            self.non_scheduled_total_kw += self.own_kw[f]
        return end

    cdef void sort_by_level(self, Py_ssize_t count) noexcept nogil:
        """A radix sort. The usual price limits need two digits, and the widest need four."""
        if self.level_bits <= 2 * MOST_DIGIT_BITS:
            self.sort_by_two_digits(count, LEVEL_BIT, (self.level_bits + 1) // 2)
            return
        cdef int width = (self.level_bits + 3) // 4
        self.sort_by_two_digits(count, LEVEL_BIT, width)
        self.sort_by_two_digits(count, LEVEL_BIT + 2 * width, width)

    cdef void sort_by_two_digits(self, Py_ssize_t count, int shift, int width) noexcept nogil:
        cdef Py_ssize_t i, digit, mask = (1 << width) - 1
        cdef uint32_t at, low_at = 0, high_at = 0
        for digit in range(mask + 1):
            self.low_tally[digit] = self.high_tally[digit] = 0
        for i in range(count):
            digit = self.book.laid[i].key >> shift
            self.low_tally[digit & mask] += 1
            self.high_tally[digit >> width & mask] += 1
        for digit in range(mask + 1):
            self.low_tally[digit], low_at = low_at, low_at + self.low_tally[digit]
            self.high_tally[digit], high_at = high_at, high_at + self.high_tally[digit]
        for i in range(count):
            digit = self.book.laid[i].key >> shift & mask
            at = self.low_tally[digit]
            self.low_tally[digit] = at + 1
            self.spare[at] = self.book.laid[i]
        for i in range(count):
            digit = self.spare[i].key >> (shift + width) & mask
            at = self.high_tally[digit]
            self.high_tally[digit] = at + 1
            self.book.laid[at] = self.spare[i]

    cdef void merge(self, Py_ssize_t laid) noexcept nogil:
        """Drop the old steps of the facilities that changed, and put their new ones in."""
        cdef Py_ssize_t i, stays, new = 0, count = 0
        self.book.laid[laid].key = UINT64_MAX
        cdef uint64_t new_key = self.book.laid[0].key
        for i in range(self.count):
            while new_key < self.steps[i].key:
                self.spare[count] = self.book.laid[new]
                count, new = count + 1, new + 1
                new_key = self.book.laid[new].key
            # Written even if it is dropped, which costs less than a branch.
            stays = self.stays[facility_of(self.steps[i])]
            self.spare[count] = self.steps[i]
            count += stays
        for i in range(new, laid):
            self.spare[count] = self.book.laid[i]
            count += 1
        self.steps, self.spare, self.count = self.spare, self.steps, count


@cython.final
cdef class Listing:
    """Writes the merit orders of the intervals, one after another, into a MeritOrder."""

    cdef int64_t[::1] first_pair, facility, price_cents, quantity_kw

    def __cinit__(self, out):
        self.first_pair, self.facility, self.price_cents, self.quantity_kw = out

    cdef void add(self, Order order) noexcept nogil:
        cdef Py_ssize_t i, first = self.first_pair[order.t]
        cdef Limits limits = order.book.limits
        cdef Step step
        for i in range(order.count):
            step = order.steps[i]
            self.facility[first + i] = facility_of(step)
            self.price_cents[first + i] = price_of(limits, step)
            self.quantity_kw[first + i] = size_kw(step)
        self.first_pair[order.t + 1] = first + order.count


def merit_order(BookReader book, non_scheduled_kw, out):
    cdef Order order = Order(book, non_scheduled_kw)
    cdef Listing listing = Listing(out)
    cdef Py_ssize_t t
    with nogil:
        for t in range(book.intervals):
            order.move_to(t)
            listing.add(order)
