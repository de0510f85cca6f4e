# One interval's results with their workings. These run the very functions that give the targets
# and payments, and only write down what those did.

cdef int64_t BY_PRICE = arrays.BY_PRICE
cdef int64_t BY_CLASS = arrays.BY_CLASS
cdef int64_t BY_RANDOM_NUMBER = arrays.BY_RANDOM_NUMBER
cdef int64_t BY_SUBMISSION = arrays.BY_SUBMISSION


cdef int64_t placed_by(Limits limits, Step before, Step step) noexcept nogil:
    """The weightiest part of its key that differs from the one before."""
    if price_of(limits, before) != price_of(limits, step):
        return BY_PRICE
    if (before.key ^ step.key) >> LEVEL_BIT:
        return BY_CLASS
    return BY_RANDOM_NUMBER if (before.key ^ step.key) >> DRAW_BIT else BY_SUBMISSION


cdef int64_t class_of(Limits limits, Step step) noexcept nogil:
    """NONE away from the price limits, where class plays no part."""
    cdef int64_t price_cents = price_of(limits, step)
    cdef int64_t rank = <int64_t>(step.key >> LEVEL_BIT) - level_of(limits, price_cents, 0)
    if price_cents == limits.min_cents:
        return CLASS_LFAS - rank
    return rank if price_cents == limits.max_cents or price_cents == limits.alt_max_cents else NONE


cdef walk(Order order, Py_ssize_t t, Reach reach, int64_t rdq_kw):
    order.move_to(t)
    columns = np.zeros((10, order.count), np.int64)
    cdef int64_t[::1] facility, place, price_cents, tie_class, placed, bottom_kw, top_kw
    cdef int64_t[::1] part_kw, running_kw, taken_kw
    cdef int64_t[:, ::1] output_kw = np.zeros((1, order.book.facilities), np.int64)
    facility, place, price_cents, tie_class, placed, bottom_kw, top_kw = columns[:7]
    part_kw, running_kw, taken_kw = columns[7:]
    shortfall_kw = fill(order, reach, rdq_kw, output_kw, 0)
    cdef int64_t total_kw = reach.must_run_kw()
    cdef Step step
    cdef Py_ssize_t i, f
    for i in range(order.count):
        step = order.steps[i]
        f = facility[i] = facility_of(step)
        place[i], price_cents[i] = place_of(step), order.price_at(i)
        bottom_kw[i], top_kw[i] = step.bottom_kw, step.top_kw
        tie_class[i] = class_of(order.book.limits, step)
        placed[i] = placed_by(order.book.limits, order.steps[i - 1], step) if i else BY_PRICE
        part_kw[i] = reach.part_kw(step)
        total_kw += part_kw[i]
        running_kw[i] = total_kw
        taken_kw[i] = clamp(output_kw[0, f] - max(bottom_kw[i], reach.lo_kw[f]), 0, part_kw[i])
    hi_kw = np.asarray(reach.hi_kw)
    return arrays.Walk(
        rdq_kw,
        reach.must_run_kw(),
        rdq_kw + MARGINAL_KW,
        marginal_step(order, reach, rdq_kw),
        marginal_price(order, reach, rdq_kw),
        shortfall_kw,
        np.asarray(reach.lo_kw),
        np.where(hi_kw == INT64_MAX, NONE, hi_kw),
        np.asarray(output_kw)[0],
        *columns,
    )


def explain_dispatch(
    BookReader book,
    Py_ssize_t t,
    const int64_t[:, ::1] non_scheduled_kw,
    int64_t rdq_kw,
    const int64_t[:, ::1] soi_kw,
):
    cdef Reach reach = Reach(book.facilities)
    cdef Py_ssize_t f
    for f in range(book.facilities):
        reach.start_from(book, t, f, soi_kw[t, f])
    return walk(Order(book, non_scheduled_kw), t, reach, rdq_kw)


def explain_price(
    BookReader book, Py_ssize_t t, const int64_t[:, ::1] soi_kw, const int64_t[:, ::1] eoi_kw
):
    cdef Reach reach = Reach(book.facilities)
    cdef int64_t rdq_kw = 0
    cdef Py_ssize_t f
    for f in range(book.facilities):
        rdq_kw += eoi_kw[t, f]
        reach.in_hindsight(book, t, f, soi_kw[t, f], eoi_kw[t, f])
    return walk(Order(book, eoi_kw), t, reach, rdq_kw)


def explain_payment(BookReader book, Py_ssize_t t, Py_ssize_t f, int64_t price_cents, performance):
    out = np.zeros((6, book.intervals, book.facilities), np.int64)
    columns = np.zeros((7, arrays.MAX_PAIRS), np.int64)
    cdef int64_t[::1] place, pair_cents, bottom_kw, top_kw, holds_kwh, spread_kwh, gap_cents
    place, pair_cents, bottom_kw, top_kw, holds_kwh, spread_kwh, gap_cents = columns
    cdef FacilitySettler settler = FacilitySettler(book, performance, out)
    settler.explaining, settler.spread_kwh, settler.gap_cents = True, spread_kwh, gap_cents
    settler.settle(t, f, price_cents)
    cdef Working working = settler.working
    cdef Step step
    cdef Py_ssize_t i, count = working.steps
    for i in range(count):
        step = book.laid[i]
        place[i], pair_cents[i] = place_of(step), settler.price_at(i)
        bottom_kw[i], top_kw[i] = step.bottom_kw, step.top_kw
        holds_kwh[i] = held_kwh(step, settler.ramp_of(t, f))
    if book.non_scheduled[f] and book.in_force[t, f] != NONE:
        count, pair_cents[0] = 1, book.first_price(t, f)
        bottom_kw[0] = top_kw[0] = holds_kwh[0] = NONE
    return arrays.Payment(
        *out[:, t, f].tolist(),
        working.below_kw,
        working.at_or_below_kw,
        working.instructed_kwh,
        working.up_kwh,
        working.down_kwh,
        *columns[:, :count],
    )
