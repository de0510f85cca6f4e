# The Balancing Merit Order (Balancing Forecast Procedure, step 2.2).

cdef struct Step:
    # A pair, laid end to end with the others of its facility from 0 MW.
    int64_t key
    int64_t facility
    int64_t price_cents
    int64_t bottom_kw
    int64_t top_kw

cdef enum:
    CLASS_OTHER_SERVICE = 3
    CLASS_LFAS = 4
    # Where each part of a sort key starts. The place in the offer has the lowest bits.
    PRICE_BIT = 27
    CLASS_BIT = 24
    DRAW_BIT = 8


cdef int compare_steps(const void* left, const void* right) noexcept nogil:
    cdef int64_t a = (<const Step*>left).key, b = (<const Step*>right).key
    return (a > b) - (a < b)


@cython.final
cdef class BookReader:
    """Typed views of a Book, and room to build one interval's merit order at a time."""

    cdef int64_t min_price_cents, max_price_cents, alt_max_price_cents
    cdef Py_ssize_t intervals, facilities
    cdef readonly Py_ssize_t total_steps
    cdef const int64_t[::1] non_scheduled, loss_factor_ppm, cap_cents, standing, tolerance_kwh
    cdef const int64_t[::1] ramp_up_kw_per_min, ramp_down_kw_per_min
    cdef const int64_t[::1] first_pair, price_cents, quantity_kw
    cdef const int64_t[:, ::1] in_force, available_kw, services, draw_rank
    cdef Step* steps

    def __cinit__(self, book):
        fleet, offers = book.fleet, book.offers
        self.min_price_cents = book.min_price_cents
        self.max_price_cents = book.max_price_cents
        self.alt_max_price_cents = book.alt_max_price_cents
        self.non_scheduled, self.loss_factor_ppm = fleet.non_scheduled, fleet.loss_factor_ppm
        self.cap_cents, self.standing = fleet.cap_cents, fleet.standing
        self.tolerance_kwh = fleet.tolerance_kwh
        self.ramp_up_kw_per_min = fleet.ramp_up_kw_per_min
        self.ramp_down_kw_per_min = fleet.ramp_down_kw_per_min
        self.in_force, self.first_pair, self.price_cents, self.quantity_kw = offers
        self.available_kw, self.services = book.available_kw, book.services
        self.draw_rank = book.draw_rank
        self.intervals, self.facilities = book.available_kw.shape
        self.steps = <Step*>PyMem_Malloc((self.count_steps() + 1) * sizeof(Step))
        if self.steps == NULL:
            raise MemoryError()

    def __dealloc__(self):
        PyMem_Free(self.steps)

    cdef Py_ssize_t count_steps(self) noexcept:
        """Add up the steps that the intervals can have, and return the most in any one."""
        cdef Py_ssize_t t, f, count, most = 0
        cdef int64_t offer
        for t in range(self.intervals):
            count = 0
            for f in range(self.facilities):
                offer = self.in_force[t, f]
                count += 1 if offer == NONE else self.first_pair[offer + 1] - self.first_pair[offer]
            self.total_steps += count
            most = max(most, count)
        return most

    cdef inline int64_t adjusted_price(self, Py_ssize_t f, int64_t pair) noexcept nogil:
        cdef int64_t price_cents = self.price_cents[pair]
        if price_cents == AT_MINIMUM:
            return self.min_price_cents
        if price_cents == AT_CAP:
            return self.cap_cents[f]
        price_cents = divide_rounded(price_cents * PPM, self.loss_factor_ppm[f])
        return clamp(price_cents, self.min_price_cents, self.cap_cents[f])

    cdef inline int64_t tie_class(self, Py_ssize_t t, Py_ssize_t f, int64_t lfas) noexcept nogil:
        if self.services[t, f] & lfas:
            return CLASS_LFAS
        if self.services[t, f] & OTHER_SERVICE:
            return CLASS_OTHER_SERVICE
        return self.standing[f]

    cdef inline int64_t class_at(
        self, Py_ssize_t t, Py_ssize_t f, int64_t price_cents
    ) noexcept nogil:
        """NONE away from the price limits, where class plays no part."""
        if price_cents == self.min_price_cents:
            return self.tie_class(t, f, LFAS_DOWN)
        if price_cents == self.max_price_cents or price_cents == self.alt_max_price_cents:
            return self.tie_class(t, f, LFAS_UP)
        return NONE

    cdef inline int64_t sort_key(
        self, Py_ssize_t t, Py_ssize_t f, int64_t price_cents, int64_t place
    ) noexcept nogil:
        """Price, then class (at the price limits alone), random number and place in the offer."""
        cdef int64_t tie = max(0, self.class_at(t, f, price_cents))
        if price_cents == self.min_price_cents:
            tie = CLASS_LFAS - tie
        return (
            (price_cents - self.min_price_cents) << PRICE_BIT
            | tie << CLASS_BIT
            | self.draw_rank[t, f] << DRAW_BIT
            | place
        )

    cdef Py_ssize_t lay_scheduled(self, Py_ssize_t t, Py_ssize_t f, Step* steps) noexcept nogil:
        """Write the facility's steps in merit order, cut to its available MW, and count them."""
        cdef int64_t offer = self.in_force[t, f]
        if offer == NONE:
            return 0
        cdef Py_ssize_t first = self.first_pair[offer], pairs = self.first_pair[offer + 1] - first
        cdef Py_ssize_t i, at, kept = 0
        cdef Step step
        step.facility, step.bottom_kw = f, 0
        for i in range(pairs):
            step.price_cents = self.adjusted_price(f, first + i)
            step.key = self.sort_key(t, f, step.price_cents, i)
            step.top_kw = self.quantity_kw[first + i]
            at = i
            while at > 0 and steps[at - 1].key > step.key:
                steps[at] = steps[at - 1]
                at -= 1
            steps[at] = step

        cdef int64_t limit_kw = self.available_kw[t, f], laid_kw = 0
        if limit_kw == NONE:
            limit_kw = INT64_MAX
        for i in range(pairs):
            step = steps[i]
            step.bottom_kw, step.top_kw = laid_kw, min(laid_kw + step.top_kw, limit_kw)
            if step.top_kw > laid_kw:
                steps[kept] = step
                laid_kw = step.top_kw
                kept += 1
        return kept

    cdef Py_ssize_t lay_non_scheduled(
        self, Py_ssize_t t, Py_ssize_t f, int64_t quantity_kw, Step* step
    ) noexcept nogil:
        """One step, of the given quantity if there is one. With no offer it is at the minimum."""
        cdef int64_t offer = self.in_force[t, f], price_cents = self.min_price_cents
        if offer != NONE:
            price_cents = self.adjusted_price(f, self.first_pair[offer])
            if quantity_kw == NONE:
                quantity_kw = self.quantity_kw[self.first_pair[offer]]
        if quantity_kw <= 0:
            return 0
        step[0] = Step(self.sort_key(t, f, price_cents, 0), f, price_cents, 0, quantity_kw)
        return 1

    cdef Py_ssize_t build(
        self, Py_ssize_t t, const int64_t[:, ::1] non_scheduled_kw
    ) noexcept nogil:
        """Leave the interval's merit order in `steps`, and return its length."""
        cdef Py_ssize_t f, count = 0
        for f in range(self.facilities):
            if self.non_scheduled[f]:
                count += self.lay_non_scheduled(t, f, non_scheduled_kw[t, f], self.steps + count)
            else:
                count += self.lay_scheduled(t, f, self.steps + count)
        qsort(self.steps, count, sizeof(Step), compare_steps)
        return count

    cdef int64_t non_scheduled_total(self, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t i
        cdef int64_t total_kw = 0
        for i in range(count):
            if self.non_scheduled[self.steps[i].facility]:
                total_kw += self.steps[i].top_kw
        return total_kw


def merit_order(BookReader book, const int64_t[:, ::1] non_scheduled_kw, out):
    cdef int64_t[::1] first_pair, facility, price_cents, quantity_kw
    first_pair, facility, price_cents, quantity_kw = out
    cdef Py_ssize_t t, i, written = 0
    with nogil:
        for t in range(book.intervals):
            for i in range(book.build(t, non_scheduled_kw)):
                facility[written] = book.steps[i].facility
                price_cents[written] = book.steps[i].price_cents
                quantity_kw[written] = book.steps[i].top_kw - book.steps[i].bottom_kw
                written += 1
            first_pair[t + 1] = written
