# The forecast (Balancing Forecast Procedure, steps 2.5 to 2.9), dispatch (Dispatch Procedure,
# step 6.3) and the Balancing Price (Balancing Market Design, section 3.10).
#
# All three walk up the merit order. The forecast takes whole steps, and the others only the parts
# that ramp limits leave within each facility's reach.

cdef enum:
    MARGINAL_KW = 1000  # the price is that of the MW after the last one needed


@cython.final
cdef class Reach:
    """The least and most that each facility can produce by the end of the interval."""

    cdef int64_t[::1] lo_kw, hi_kw

    def __cinit__(self, Py_ssize_t facilities):
        self.lo_kw = np.zeros(facilities, np.int64)
        self.hi_kw = np.full(facilities, INT64_MAX, np.int64)

    cdef inline void start_from(
        self, BookReader book, Py_ssize_t t, Py_ssize_t f, int64_t soi_kw
    ) noexcept nogil:
        self.lo_kw[f], self.hi_kw[f] = 0, INT64_MAX
        if soi_kw == NONE or book.non_scheduled[f]:
            return
        if book.ramp_up_kw_per_min[f] != NONE:
            self.hi_kw[f] = soi_kw + INTERVAL_MINUTES * book.ramp_up_kw_per_min[f]
        if book.ramp_down_kw_per_min[f] != NONE:
            self.lo_kw[f] = max(0, soi_kw - INTERVAL_MINUTES * book.ramp_down_kw_per_min[f])
        if book.available_kw[t, f] != NONE:
            self.lo_kw[f] = min(self.lo_kw[f], book.available_kw[t, f])

    cdef inline void in_hindsight(
        self, BookReader book, Py_ssize_t t, Py_ssize_t f, int64_t soi_kw, int64_t eoi_kw
    ) noexcept nogil:
        self.start_from(book, t, f, soi_kw)
        # A facility that fell faster than its limit was evidently able to.
        self.lo_kw[f] = min(self.lo_kw[f], eoi_kw)

    cdef inline int64_t part_kw(self, Step step) noexcept nogil:
        cdef int64_t lo_kw = self.lo_kw[facility_of(step)], hi_kw = self.hi_kw[facility_of(step)]
        return clamp(step.top_kw, lo_kw, hi_kw) - clamp(step.bottom_kw, lo_kw, hi_kw)

    cdef inline bint allows(self, Py_ssize_t f, int64_t output_kw) noexcept nogil:
        return (self.lo_kw[f] <= output_kw) & (output_kw <= self.hi_kw[f])

    cdef int64_t must_run_kw(self) noexcept nogil:
        cdef Py_ssize_t f
        cdef int64_t total_kw = 0
        for f in range(self.lo_kw.shape[0]):
            total_kw += self.lo_kw[f]
        return total_kw


cdef struct Mark:
    # A place in the merit order.
    Py_ssize_t step
    int64_t below_kw  # in all the steps before it


cdef inline Mark fill_unlimited(
    Order order, int64_t rdq_kw, int64_t[:, ::1] output_kw, Py_ssize_t t
) noexcept nogil:
    """Fill a row of zeros up to the RDQ. Returns the first step that is not taken whole."""
    cdef Py_ssize_t i
    cdef int64_t below_kw = 0
    cdef Step step
    for i in range(order.count):
        step = order.steps[i]
        if below_kw + size_kw(step) > rdq_kw:
            output_kw[t, facility_of(step)] += rdq_kw - below_kw
            return Mark(i, below_kw)
        output_kw[t, facility_of(step)] = step.top_kw
        below_kw += size_kw(step)
    return Mark(order.count, below_kw)


cdef int64_t forecast_price(Order order, Mark near, int64_t rdq_kw) noexcept nogil:
    """`marginal_price` with no ramp limits, found from a place near it."""
    if order.count == 0:
        return order.book.limits.alt_max_cents
    cdef Py_ssize_t end = near.step
    cdef int64_t total_kw = near.below_kw
    while total_kw >= rdq_kw + MARGINAL_KW:
        end -= 1
        total_kw -= size_kw(order.steps[end])
    while total_kw < rdq_kw + MARGINAL_KW and end < order.count:
        total_kw += size_kw(order.steps[end])
        end += 1
    return order.price_at(end - 1)


cdef Py_ssize_t marginal_step(Order order, Reach reach, int64_t rdq_kw) noexcept nogil:
    """The step that sets the price, or -1 if none is within reach."""
    # Even if what must run is enough, the step has to have a part within reach.
    cdef int64_t short_kw = max(1, rdq_kw + MARGINAL_KW - reach.must_run_kw())
    cdef Py_ssize_t i
    for i in range(order.count):
        short_kw -= reach.part_kw(order.steps[i])
        if short_kw <= 0:
            return i
    for i in reversed(range(order.count)):
        if reach.part_kw(order.steps[i]):
            return i
    return -1


cdef int64_t marginal_price(Order order, Reach reach, int64_t rdq_kw) noexcept nogil:
    cdef Py_ssize_t marginal = marginal_step(order, reach, rdq_kw)
    return order.book.limits.alt_max_cents if marginal < 0 else order.price_at(marginal)


cdef inline int64_t fill(
    Order order, Reach reach, int64_t rdq_kw, int64_t[:, ::1] output_kw, Py_ssize_t t
) noexcept nogil:
    """Give each facility its least, then fill up to the RDQ. Returns the shortfall."""
    cdef int64_t taken_kw, short_kw = rdq_kw - reach.must_run_kw()
    cdef Py_ssize_t f, i
    for f in range(output_kw.shape[1]):
        output_kw[t, f] = reach.lo_kw[f]
    for i in range(order.count):
        if short_kw <= 0:
            break
        taken_kw = min(short_kw, reach.part_kw(order.steps[i]))
        output_kw[t, facility_of(order.steps[i])] += taken_kw
        short_kw -= taken_kw
    return short_kw


def dispatch(
    BookReader book,
    non_scheduled_kw,
    const int64_t[::1] rdq_kw,
    const int64_t[:, ::1] soi_kw,
    const int64_t[::1] follows,
    out,
    listed,
):
    cdef int64_t[::1] non_scheduled_total_kw, price_cents, low_cents, high_cents, shortfall_kw
    cdef int64_t[:, ::1] forecast_kw = out.forecast_kw, target_kw = out.target_kw
    non_scheduled_total_kw, price_cents, low_cents, high_cents, shortfall_kw = out[:5]
    cdef Order order = Order(book, non_scheduled_kw)
    cdef Listing listing = None if listed is None else Listing(listed)
    cdef Reach reach = Reach(book.facilities)
    cdef Py_ssize_t t, f
    cdef int64_t start_kw, rdq
    cdef Mark met
    cdef bint reachable
    with nogil:
        for t in range(book.intervals):
            order.move_to(t)
            if listing is not None:
                listing.add(order)
            rdq = rdq_kw[t]
            met = fill_unlimited(order, rdq, forecast_kw, t)
            non_scheduled_total_kw[t] = order.non_scheduled_total_kw
            price_cents[t] = forecast_price(order, met, rdq)
            low_cents[t] = forecast_price(order, met, divide_rounded(99 * rdq, 100))
            high_cents[t] = forecast_price(order, met, divide_rounded(101 * rdq, 100))

            reachable = True
            for f in range(book.facilities):
                start_kw = soi_kw[t, f]
                if start_kw == NONE and t > 0 and follows[t]:
                    start_kw = target_kw[t - 1, f]
                reach.start_from(book, t, f, start_kw)
                reachable &= reach.allows(f, forecast_kw[t, f])
            if reachable:
                # A second walk would end where the forecast did.
                for f in range(book.facilities):
                    target_kw[t, f] = forecast_kw[t, f]
                shortfall_kw[t] = rdq - met.below_kw if met.step == order.count else 0
            else:
                shortfall_kw[t] = fill(order, reach, rdq, target_kw, t)


def price(BookReader book, const int64_t[:, ::1] soi_kw, const int64_t[:, ::1] eoi_kw, out):
    cdef int64_t[::1] rdq_kw, price_cents, non_scheduled_kw
    rdq_kw, price_cents, non_scheduled_kw = out
    cdef Order order = Order(book, eoi_kw)
    cdef Reach reach = Reach(book.facilities)
    cdef Py_ssize_t t, f
    with nogil:
        for t in range(book.intervals):
            order.move_to(t)
            non_scheduled_kw[t] = order.non_scheduled_total_kw
            for f in range(book.facilities):
                rdq_kw[t] += eoi_kw[t, f]
                reach.in_hindsight(book, t, f, soi_kw[t, f], eoi_kw[t, f])
            price_cents[t] = marginal_price(order, reach, rdq_kw[t])
