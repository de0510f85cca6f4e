# Theoretical energy schedules and constrained payments (Balancing Market Design, section 3.11).

cdef struct Ramp:
    int64_t soi_kw
    int64_t up_kw_per_min
    int64_t down_kw_per_min

cdef struct Spread:
    int64_t energy_kwh
    int64_t value  # kWh x cents per MWh, before the loss factor

cdef struct Working:
    # The figures on the way to the payment of the facility that was settled last.
    Py_ssize_t steps
    int64_t below_kw
    int64_t at_or_below_kw
    int64_t instructed_kwh
    int64_t up_kwh
    int64_t down_kwh


cdef int64_t ramp_energy_kwh(Ramp ramp, int64_t target_kw) noexcept nogil:
    """The energy from ramping at the limit from SOI towards the target, then holding."""
    cdef int64_t rate = ramp.up_kw_per_min if target_kw > ramp.soi_kw else ramp.down_kw_per_min
    if ramp.soi_kw == NONE or rate == NONE:
        return divide_rounded(target_kw, 2)
    cdef int64_t most_kw = INTERVAL_MINUTES * rate
    cdef int64_t move_kw = clamp(target_kw - ramp.soi_kw, -most_kw, most_kw)
    # Half an hour at the final level, less the triangle of move x (|move| / rate) / 2 kW-minutes.
    cdef int64_t triangle = move_kw * max(move_kw, -move_kw)
    return divide_rounded(60 * rate * (ramp.soi_kw + move_kw) - triangle, 120 * rate)


cdef inline int64_t held_kwh(Step step, Ramp ramp) noexcept nogil:
    return ramp_energy_kwh(ramp, step.top_kw) - ramp_energy_kwh(ramp, step.bottom_kw)


@cython.final
cdef class FacilitySettler:
    cdef BookReader book
    cdef const int64_t[:, ::1] soi_kw, energy_kwh, spinning_kwh, rejection_kwh, unconstrained_kwh
    cdef const int64_t[:, ::1] target_kw, instructed_kwh, compliant
    cdef int64_t[:, ::1] min_tes_kwh, max_tes_kwh, on_kwh, off_kwh, on_cents, off_cents
    cdef Working working
    cdef bint explaining
    cdef int64_t[::1] spread_kwh, gap_cents  # by step, if explaining

    def __cinit__(self, BookReader book, performance, out):
        self.book = book
        self.soi_kw, self.energy_kwh, self.spinning_kwh, self.rejection_kwh = performance[:4]
        self.unconstrained_kwh, self.target_kw = performance[4:6]
        self.instructed_kwh, self.compliant = performance[6:]
        self.min_tes_kwh, self.max_tes_kwh, self.on_kwh, self.off_kwh = out[:4]
        self.on_cents, self.off_cents = out[4:]

    cdef inline int64_t amount_cents(self, Py_ssize_t f, int64_t value) noexcept nogil:
        return scale_rounded(value, self.book.loss_factor_ppm[f], KILO * PPM)

    cdef inline void earn(
        self, Spread* spread, Py_ssize_t i, int64_t energy_kwh, int64_t gap_cents
    ) noexcept nogil:
        spread.energy_kwh += energy_kwh
        spread.value += energy_kwh * gap_cents
        if self.explaining:
            self.spread_kwh[i], self.gap_cents[i] = energy_kwh, gap_cents

    cdef inline void spread_over(
        self, Spread* spread, Py_ssize_t i, Ramp ramp, int64_t total_kwh, int64_t gap_cents
    ) noexcept nogil:
        cdef int64_t left_kwh = total_kwh - spread.energy_kwh
        self.earn(spread, i, min(held_kwh(self.book.laid[i], ramp), left_kwh), gap_cents)

    cdef inline int64_t price_at(self, Py_ssize_t i) noexcept nogil:
        return price_of(self.book.limits, self.book.laid[i])

    cdef inline Ramp ramp_of(self, Py_ssize_t t, Py_ssize_t f) noexcept nogil:
        return Ramp(
            self.soi_kw[t, f], self.book.ramp_up_kw_per_min[f], self.book.ramp_down_kw_per_min[f]
        )

    cdef inline void settle(self, Py_ssize_t t, Py_ssize_t f, int64_t price_cents) noexcept nogil:
        if self.book.non_scheduled[f]:
            self.non_scheduled(t, f, price_cents)
        else:
            self.scheduled(t, f, price_cents)

    cdef void scheduled(self, Py_ssize_t t, Py_ssize_t f, int64_t price_cents) noexcept nogil:
        cdef Py_ssize_t i, count = self.book.lay_scheduled(t, f, 0)
        cdef Ramp ramp = self.ramp_of(t, f)
        cdef int64_t below_kw = 0, at_or_below_kw = 0
        for i in range(count):
            below_kw += size_kw(self.book.laid[i]) * (self.price_at(i) < price_cents)
            at_or_below_kw += size_kw(self.book.laid[i]) * (self.price_at(i) <= price_cents)
        self.working = Working(count, below_kw, at_or_below_kw, NONE, NONE, NONE)
        self.min_tes_kwh[t, f] = ramp_energy_kwh(ramp, below_kw)
        self.max_tes_kwh[t, f] = ramp_energy_kwh(ramp, at_or_below_kw)
        if self.target_kw[t, f] != NONE and self.compliant[t, f]:
            self.pay_scheduled(t, f, price_cents, ramp, count)

    cdef void pay_scheduled(
        self, Py_ssize_t t, Py_ssize_t f, int64_t price_cents, Ramp ramp, Py_ssize_t count
    ) noexcept nogil:
        cdef int64_t energy_kwh = self.energy_kwh[t, f], told_kwh = self.instructed_kwh[t, f]
        if told_kwh == NONE:
            told_kwh = ramp_energy_kwh(ramp, self.target_kw[t, f])
        cdef int64_t up_kwh = (
            min(energy_kwh - self.spinning_kwh[t, f], told_kwh) - self.max_tes_kwh[t, f]
        )
        cdef int64_t down_kwh = (
            self.min_tes_kwh[t, f] - max(energy_kwh + self.rejection_kwh[t, f], told_kwh)
        )
        self.working.instructed_kwh = told_kwh
        self.working.up_kwh, self.working.down_kwh = up_kwh, down_kwh
        cdef Spread on = Spread(0, 0), off = Spread(0, 0)
        cdef Py_ssize_t i
        cdef int64_t gap_cents
        if up_kwh >= self.book.tolerance_kwh[f]:
            for i in range(count):
                gap_cents = self.price_at(i) - price_cents
                if gap_cents > 0:
                    self.spread_over(&on, i, ramp, up_kwh, gap_cents)
        if down_kwh >= self.book.tolerance_kwh[f]:
            for i in reversed(range(count)):
                gap_cents = price_cents - self.price_at(i)
                if gap_cents > 0:
                    self.spread_over(&off, i, ramp, down_kwh, gap_cents)
        self.on_kwh[t, f], self.on_cents[t, f] = on.energy_kwh, self.amount_cents(f, on.value)
        self.off_kwh[t, f], self.off_cents[t, f] = off.energy_kwh, self.amount_cents(f, off.value)

    cdef void non_scheduled(self, Py_ssize_t t, Py_ssize_t f, int64_t price_cents) noexcept nogil:
        cdef int64_t offer = self.book.in_force[t, f]
        self.min_tes_kwh[t, f] = self.max_tes_kwh[t, f] = NONE
        self.working = Working(0, NONE, NONE, NONE, NONE, NONE)
        if offer == NONE or self.unconstrained_kwh[t, f] == NONE or not self.compliant[t, f]:
            return
        cdef int64_t gap_cents = price_cents - self.book.first_price(t, f)
        cdef int64_t curtailed_kwh = self.unconstrained_kwh[t, f] - self.energy_kwh[t, f]
        cdef Spread off = Spread(0, 0)
        self.working.down_kwh = curtailed_kwh
        if gap_cents > 0 and curtailed_kwh >= self.book.tolerance_kwh[f]:
            self.earn(&off, 0, curtailed_kwh, gap_cents)
        self.off_kwh[t, f], self.off_cents[t, f] = off.energy_kwh, self.amount_cents(f, off.value)


def settle_facilities(BookReader book, const int64_t[::1] price_cents, performance, out):
    cdef FacilitySettler settler = FacilitySettler(book, performance, out)
    cdef Py_ssize_t t, f
    with nogil:
        for t in range(book.intervals):
            for f in range(book.facilities):
                settler.settle(t, f, price_cents[t])
