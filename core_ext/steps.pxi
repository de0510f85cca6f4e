# One facility's pairs as steps of the merit order (Balancing Forecast Procedure, step 2.2).

cdef extern from *:
    """
    /* Without the empty asm, GCC finds that a function of prefetches does nothing, and drops it. */
    #define prefetch(address) do { __builtin_prefetch(address); __asm__ volatile(""); } while (0)
    """
    void prefetch(const void* address) nogil

cdef struct Step:
    # A pair, laid end to end with the others of its facility from 0 MW.
    uint64_t key
    int32_t bottom_kw
    int32_t top_kw

STEP = np.dtype([("key", np.uint64), ("bottom_kw", np.int32), ("top_kw", np.int32)], align=True)

cdef enum:
    CLASS_OTHER_SERVICE = 3
    CLASS_LFAS = 4
    # Steps are in merit order when their keys are. From the top, a key has the level (28 bits),
    # the draw (13), the facility (13) and the place in the offer (8).
    LEVEL_BIT = 34
    DRAW_BIT = 21
    FACILITY_BIT = 8

cdef struct Limits:
    int64_t min_cents, max_cents, alt_max_cents


cdef inline int64_t level_of(Limits limits, int64_t price_cents, int64_t rank) noexcept nogil:
    """From 0 up there is a level for each cent, but one for each rank of class at a limit."""
    cdef int64_t limits_below = (price_cents > limits.min_cents) + (price_cents > limits.max_cents)
    return price_cents - limits.min_cents + CLASS_LFAS * limits_below + rank


cdef inline int64_t price_of(Limits limits, Step step) noexcept nogil:
    cdef int64_t cents = limits.min_cents + <int64_t>(step.key >> LEVEL_BIT) - CLASS_LFAS
    if cents < limits.max_cents:
        return max(cents, limits.min_cents)
    return clamp(cents - CLASS_LFAS, limits.max_cents, limits.alt_max_cents)


cdef inline Py_ssize_t facility_of(Step step) noexcept nogil:
    return (step.key & ((1 << DRAW_BIT) - 1)) >> FACILITY_BIT


cdef inline int64_t place_of(Step step) noexcept nogil:
    return step.key & ((1 << FACILITY_BIT) - 1)


cdef inline int64_t size_kw(Step step) noexcept nogil:
    return step.top_kw - step.bottom_kw


@cython.final
cdef class BookReader:
    """Typed views of a Book, and room to lay out the steps of one interval."""

    cdef Limits limits
    cdef Py_ssize_t intervals, facilities
    cdef const int64_t[::1] non_scheduled, loss_factor_ppm, cap_cents, standing, tolerance_kwh
    cdef const int64_t[::1] ramp_up_kw_per_min, ramp_down_kw_per_min
    cdef const int64_t[::1] first_pair, price_cents, quantity_kw
    cdef const int64_t[:, ::1] in_force, available_kw, services, draw_rank
    cdef int64_t[:, ::1] per_loss_factor  # by facility, a Ratio
    # By facility, a range of offered prices that are clear of every limit once adjusted.
    cdef int64_t[:, ::1] plain_cents
    cdef Step[::1] laid

    def __cinit__(self, book):
        fleet, offers = book.fleet, book.offers
        self.limits = Limits(book.min_price_cents, book.max_price_cents, book.alt_max_price_cents)
        self.non_scheduled, self.loss_factor_ppm = fleet.non_scheduled, fleet.loss_factor_ppm
        self.cap_cents, self.standing = fleet.cap_cents, fleet.standing
        self.tolerance_kwh = fleet.tolerance_kwh
        self.ramp_up_kw_per_min = fleet.ramp_up_kw_per_min
        self.ramp_down_kw_per_min = fleet.ramp_down_kw_per_min
        self.in_force, self.first_pair, self.price_cents, self.quantity_kw = offers
        self.available_kw, self.services = book.available_kw, book.services
        self.draw_rank = book.draw_rank
        self.intervals, self.facilities = book.available_kw.shape
        self.per_loss_factor, self.plain_cents = np.empty((2, self.facilities, 2), np.int64)
        cdef Py_ssize_t f, offer, most_pairs = 1
        with nogil:
            for f in range(self.facilities):
                self.prepare(f)
            for offer in range(self.first_pair.shape[0] - 1):
                most_pairs = max(most_pairs, self.pairs_in(offer))
        # One to spare, for the key that ends a merge.
        self.laid = np.empty(self.facilities * most_pairs + 1, STEP)

    cdef void prepare(self, Py_ssize_t f) noexcept nogil:
        cdef int64_t factor_ppm = self.loss_factor_ppm[f]
        cdef Ratio ratio = ratio_of(PPM, factor_ppm)
        self.per_loss_factor[f, 0], self.per_loss_factor[f, 1] = ratio.whole, ratio.fraction
        self.plain_cents[f, 0] = divide_rounded((self.limits.min_cents + 1) * factor_ppm, PPM) + 1
        self.plain_cents[f, 1] = divide_rounded((self.limits.max_cents - 1) * factor_ppm, PPM) - 1

    def most_steps(self):
        """In all the intervals together."""
        cdef Py_ssize_t t, f, offer, total = 0
        with nogil:
            for t in range(self.intervals):
                for f in range(self.facilities):
                    offer = self.in_force[t, f]
                    total += 1 if offer == NONE else self.pairs_in(offer)
        return total

    cdef inline Py_ssize_t pairs_in(self, int64_t offer) noexcept nogil:
        return self.first_pair[offer + 1] - self.first_pair[offer]

    cdef inline void fetch(self, int64_t offer) noexcept nogil:
        """Start to bring the two ends of an offer into the cache."""
        if offer != NONE:
            prefetch(&self.price_cents[self.first_pair[offer]])
            prefetch(&self.quantity_kw[self.first_pair[offer]])
            prefetch(&self.price_cents[self.first_pair[offer + 1] - 1])
            prefetch(&self.quantity_kw[self.first_pair[offer + 1] - 1])

    cdef inline int64_t tie_class(self, Py_ssize_t t, Py_ssize_t f, int64_t lfas) noexcept nogil:
        """The latest class that applies."""
        cdef int64_t for_lfas = CLASS_LFAS * (self.services[t, f] & lfas != 0)
        cdef int64_t for_other = CLASS_OTHER_SERVICE * (self.services[t, f] & OTHER_SERVICE != 0)
        return max(self.standing[f], for_other, for_lfas)

    cdef inline Ratio ratio(self, Py_ssize_t f) noexcept nogil:
        return Ratio(self.per_loss_factor[f, 0], self.per_loss_factor[f, 1])

    cdef inline int64_t adjusted_price(self, Py_ssize_t f, int64_t offered_cents) noexcept nogil:
        cdef int64_t price_cents = times(clamp(offered_cents, -FAR_CENTS, FAR_CENTS), self.ratio(f))
        return clamp(price_cents, self.limits.min_cents, self.cap_cents[f])

    cdef inline int64_t first_price(self, Py_ssize_t t, Py_ssize_t f) noexcept nogil:
        """Adjusted, for a facility that has an offer."""
        return self.adjusted_price(f, self.price_cents[self.first_pair[self.in_force[t, f]]])

    cdef int64_t level(self, Py_ssize_t t, Py_ssize_t f, int64_t offered_cents) noexcept nogil:
        cdef int64_t price_cents = self.adjusted_price(f, offered_cents), rank = 0
        if price_cents == self.limits.min_cents:
            rank = CLASS_LFAS - self.tie_class(t, f, LFAS_DOWN)
        elif price_cents == self.limits.max_cents or price_cents == self.limits.alt_max_cents:
            rank = self.tie_class(t, f, LFAS_UP)
        return level_of(self.limits, price_cents, rank)

    cdef inline uint64_t tie_break(self, Py_ssize_t t, Py_ssize_t f) noexcept nogil:
        return self.draw_rank[t, f] << DRAW_BIT | f << FACILITY_BIT

    cdef Py_ssize_t lay_scheduled(
        self, Py_ssize_t t, Py_ssize_t f, Py_ssize_t start
    ) noexcept nogil:
        """Lay the facility's steps in merit order, cut to its available MW. Returns their end."""
        cdef int64_t offer = self.in_force[t, f]
        if offer == NONE:
            return start
        cdef Py_ssize_t pair, first = self.first_pair[offer], end = start
        cdef Ratio ratio = self.ratio(f)
        cdef int64_t level, plain_from = self.plain_cents[f, 0], plain_to = self.plain_cents[f, 1]
        cdef int64_t level_at_zero = CLASS_LFAS - self.limits.min_cents
        cdef uint64_t key, last_key = 0, tie_break = self.tie_break(t, f)
        cdef int32_t top_kw = 0
        cdef bint untidy = False
        # Most offers are cheapest first and wholly available, so lay the pairs as they come.
        for pair in range(first, self.first_pair[offer + 1]):
            if plain_from <= self.price_cents[pair] <= plain_to:
                level = level_at_zero + times(self.price_cents[pair], ratio)
            else:
                level = self.level(t, f, self.price_cents[pair])
            key = level << LEVEL_BIT | tie_break
            self.laid[end] = Step(key, top_kw, top_kw + <int32_t>self.quantity_kw[pair])
            if key < last_key or self.quantity_kw[pair] == 0:
                untidy = True
            top_kw += <int32_t>self.quantity_kw[pair]
            last_key, tie_break, end = key, tie_break + 1, end + 1
        cdef int64_t limit_kw = self.available_kw[t, f]
        if limit_kw == NONE:
            limit_kw = top_kw
        return self.tidy(start, end, limit_kw) if untidy or limit_kw < top_kw else end

    cdef Py_ssize_t tidy(self, Py_ssize_t start, Py_ssize_t end, int64_t limit_kw) noexcept nogil:
        """Put one facility's steps in order, up to the limit and with none empty."""
        self.sort_by_insertion(start, end)
        cdef Py_ssize_t i, kept = start
        cdef int32_t bottom_kw = 0, top_kw
        for i in range(start, end):
            top_kw = <int32_t>min(bottom_kw + size_kw(self.laid[i]), limit_kw)
            if top_kw > bottom_kw:
                self.laid[kept] = Step(self.laid[i].key, bottom_kw, top_kw)
                kept, bottom_kw = kept + 1, top_kw
        return kept

    cdef void sort_by_insertion(self, Py_ssize_t start, Py_ssize_t end) noexcept nogil:
        cdef Py_ssize_t i, at
        cdef Step step
        for i in range(start + 1, end):
            step, at = self.laid[i], i
            while at > start and self.laid[at - 1].key > step.key:
                self.laid[at] = self.laid[at - 1]
                at -= 1
            self.laid[at] = step

    cdef Py_ssize_t lay_non_scheduled(
        self, Py_ssize_t t, Py_ssize_t f, int64_t quantity_kw, Py_ssize_t start
    ) noexcept nogil:
        """One step, of the given quantity if there is one. With no offer it is at the minimum."""
        cdef int64_t offer = self.in_force[t, f], price_cents = -FAR_CENTS
        if offer != NONE:
            price_cents = self.price_cents[self.first_pair[offer]]
            if quantity_kw == NONE:
                quantity_kw = self.quantity_kw[self.first_pair[offer]]
        if quantity_kw <= 0:
            return start
        cdef uint64_t key = self.level(t, f, price_cents) << LEVEL_BIT | self.tie_break(t, f)
        self.laid[start] = Step(key, 0, <int32_t>quantity_kw)
        return start + 1
