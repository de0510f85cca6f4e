# The forecast (Balancing Forecast Procedure, steps 2.5 to 2.9), dispatch (Dispatch Procedure,
# step 6.3) and the Balancing Price (Balancing Market Design, section 3.10).
#
# All three walk up the merit order through the parts within each facility's reach. They differ in
# the reach: unlimited for the forecast, by ramp limits for the others.

cdef enum:
    MARGINAL_KW = 1000  # the price is that of the MW after the last one needed


@cython.final
cdef class Reach:
    """The least and most that each facility can produce by the end of the interval."""

    cdef int64_t[::1] lo_kw, hi_kw

    def __cinit__(self, Py_ssize_t facilities):
        self.lo_kw = np.zeros(facilities, np.int64)
        self.hi_kw = np.full(facilities, INT64_MAX, np.int64)

    cdef void start_from(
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

    cdef inline int64_t part_kw(self, const Step* step) noexcept nogil:
        cdef int64_t top_kw = min(step.top_kw, self.hi_kw[step.facility])
        return max(0, top_kw - max(step.bottom_kw, self.lo_kw[step.facility]))

    cdef int64_t must_run_kw(self) noexcept nogil:
        cdef Py_ssize_t f
        cdef int64_t total_kw = 0
        for f in range(self.lo_kw.shape[0]):
            total_kw += self.lo_kw[f]
        return total_kw


cdef Py_ssize_t marginal_step(
    BookReader book, Py_ssize_t count, Reach reach, int64_t rdq_kw
) noexcept nogil:
    """The step that sets the price, or -1 if none is within reach."""
    cdef int64_t part_kw, total_kw = reach.must_run_kw()
    cdef Py_ssize_t i, marginal = -1
    for i in range(count):
        part_kw = reach.part_kw(book.steps + i)
        if part_kw > 0:
            marginal = i
            total_kw += part_kw
            if total_kw >= rdq_kw + MARGINAL_KW:
                break
    return marginal


cdef int64_t marginal_price(
    BookReader book, Py_ssize_t count, Reach reach, int64_t rdq_kw
) noexcept nogil:
    cdef Py_ssize_t marginal = marginal_step(book, count, reach, rdq_kw)
    return book.alt_max_price_cents if marginal < 0 else book.steps[marginal].price_cents


cdef int64_t fill(
    BookReader book,
    Py_ssize_t count,
    Reach reach,
    int64_t rdq_kw,
    int64_t[::1] output_kw,
    int64_t* taken_by_step_kw=NULL,
) noexcept nogil:
    """Give each facility its least, then fill up to the RDQ. Returns the shortfall."""
    cdef int64_t taken_kw, short_kw = rdq_kw - reach.must_run_kw()
    cdef Py_ssize_t f, i
    for f in range(book.facilities):
        output_kw[f] = reach.lo_kw[f]
    for i in range(count):
        if short_kw <= 0:
            break
        taken_kw = min(short_kw, reach.part_kw(book.steps + i))
        output_kw[book.steps[i].facility] += taken_kw
        short_kw -= taken_kw
        if taken_by_step_kw != NULL:
            taken_by_step_kw[i] = taken_kw
    return short_kw


def dispatch(
    BookReader book,
    const int64_t[:, ::1] non_scheduled_kw,
    const int64_t[::1] rdq_kw,
    const int64_t[:, ::1] soi_kw,
    const int64_t[::1] follows,
    out,
):
    cdef int64_t[::1] non_scheduled_total_kw, price_cents, low_cents, high_cents, shortfall_kw
    cdef int64_t[:, ::1] forecast_kw = out.forecast_kw, target_kw = out.target_kw
    non_scheduled_total_kw, price_cents, low_cents, high_cents, shortfall_kw = out[:5]
    cdef Reach unlimited = Reach(book.facilities), reach = Reach(book.facilities)
    cdef Py_ssize_t t, f, count
    cdef int64_t start_kw, rdq
    with nogil:
        for t in range(book.intervals):
            count, rdq = book.build(t, non_scheduled_kw), rdq_kw[t]
            non_scheduled_total_kw[t] = book.non_scheduled_total(count)
            price_cents[t] = marginal_price(book, count, unlimited, rdq)
            low_cents[t] = marginal_price(book, count, unlimited, divide_rounded(99 * rdq, 100))
            high_cents[t] = marginal_price(book, count, unlimited, divide_rounded(101 * rdq, 100))
            fill(book, count, unlimited, rdq, forecast_kw[t])
            for f in range(book.facilities):
                start_kw = soi_kw[t, f]
                if start_kw == NONE and t > 0 and follows[t]:
                    start_kw = target_kw[t - 1, f]
                reach.start_from(book, t, f, start_kw)
            shortfall_kw[t] = fill(book, count, reach, rdq, target_kw[t])


def price(BookReader book, const int64_t[:, ::1] soi_kw, const int64_t[:, ::1] eoi_kw, out):
    cdef int64_t[::1] rdq_kw, price_cents, non_scheduled_kw
    rdq_kw, price_cents, non_scheduled_kw = out
    cdef Reach reach = Reach(book.facilities)
    cdef Py_ssize_t t, f, count
    with nogil:
        for t in range(book.intervals):
            count = book.build(t, eoi_kw)
            non_scheduled_kw[t] = book.non_scheduled_total(count)
            for f in range(book.facilities):
                rdq_kw[t] += eoi_kw[t, f]
                reach.in_hindsight(book, t, f, soi_kw[t, f], eoi_kw[t, f])
            price_cents[t] = marginal_price(book, count, reach, rdq_kw[t])
