# One interval's results with their workings. These run the very functions that give the results,
# and only write down what those did.

cdef int64_t BY_PRICE = arrays.BY_PRICE
cdef int64_t BY_CLASS = arrays.BY_CLASS
cdef int64_t BY_RANDOM_NUMBER = arrays.BY_RANDOM_NUMBER
cdef int64_t BY_SUBMISSION = arrays.BY_SUBMISSION


cdef inline int64_t place_in_offer(const Step* step) noexcept nogil:
    return step.key & ((1 << DRAW_BIT) - 1)


cdef int64_t placed_by(const Step* steps, Py_ssize_t i) noexcept nogil:
    """The weightiest part of its sort key that differs from the one before."""
    cdef int64_t differing = steps[i].key ^ steps[i - 1].key if i else INT64_MAX
    if differing >> PRICE_BIT:
        return BY_PRICE
    if differing >> CLASS_BIT:
        return BY_CLASS
    return BY_RANDOM_NUMBER if differing >> DRAW_BIT else BY_SUBMISSION


cdef walk(BookReader book, Py_ssize_t t, Py_ssize_t count, Reach reach, int64_t rdq_kw):
    # A spare column, so that there is a first cell to point at even with no steps.
    columns = np.zeros((10, count + 1), np.int64)
    cdef int64_t[::1] facility, place, price_cents, tie_class, placed, bottom_kw, top_kw
    cdef int64_t[::1] part_kw, running_kw, taken_kw
    cdef int64_t[::1] output_kw = np.zeros(book.facilities, np.int64)
    facility, place, price_cents, tie_class, placed, bottom_kw, top_kw = columns[:7]
    part_kw, running_kw, taken_kw = columns[7:]
    cdef int64_t total_kw = reach.must_run_kw()
    cdef const Step* step
    cdef Py_ssize_t i
    for i in range(count):
        step = book.steps + i
        facility[i], place[i] = step.facility, place_in_offer(step)
        price_cents[i], bottom_kw[i], top_kw[i] = step.price_cents, step.bottom_kw, step.top_kw
        tie_class[i] = book.class_at(t, step.facility, step.price_cents)
        placed[i], part_kw[i] = placed_by(book.steps, i), reach.part_kw(step)
        total_kw += part_kw[i]
        running_kw[i] = total_kw
    shortfall_kw = fill(book, count, reach, rdq_kw, output_kw, &taken_kw[0])
    hi_kw = np.asarray(reach.hi_kw)
    return arrays.Walk(
        rdq_kw,
        reach.must_run_kw(),
        rdq_kw + MARGINAL_KW,
        marginal_step(book, count, reach, rdq_kw),
        marginal_price(book, count, reach, rdq_kw),
        shortfall_kw,
        np.asarray(reach.lo_kw),
        np.where(hi_kw == INT64_MAX, NONE, hi_kw),
        np.asarray(output_kw),
        *columns[:, :count],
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
    return walk(book, t, book.build(t, non_scheduled_kw), reach, rdq_kw)


def explain_price(
    BookReader book, Py_ssize_t t, const int64_t[:, ::1] soi_kw, const int64_t[:, ::1] eoi_kw
):
    cdef Reach reach = Reach(book.facilities)
    cdef int64_t rdq_kw = 0
    cdef Py_ssize_t f
    for f in range(book.facilities):
        rdq_kw += eoi_kw[t, f]
        reach.in_hindsight(book, t, f, soi_kw[t, f], eoi_kw[t, f])
    return walk(book, t, book.build(t, eoi_kw), reach, rdq_kw)


def explain_payment(BookReader book, Py_ssize_t t, Py_ssize_t f, int64_t price_cents, performance):
    out = np.zeros((6, book.intervals, book.facilities), np.int64)
    columns = np.zeros((7, arrays.MAX_PAIRS), np.int64)
    cdef int64_t[::1] place, pair_cents, bottom_kw, top_kw, holds_kwh, spread_kwh, gap_cents
    place, pair_cents, bottom_kw, top_kw, holds_kwh, spread_kwh, gap_cents = columns
    cdef FacilitySettler settler = FacilitySettler(book, performance, out)
    settler.spread_kwh, settler.gap_cents = &spread_kwh[0], &gap_cents[0]
    settler.settle(t, f, price_cents)
    cdef Working working = settler.working
    cdef const Step* step
    cdef Py_ssize_t i, count = working.steps
    for i in range(count):
        step = book.steps + i
        place[i], pair_cents[i] = place_in_offer(step), step.price_cents
        bottom_kw[i], top_kw[i] = step.bottom_kw, step.top_kw
        holds_kwh[i] = held_kwh(step, settler.ramp_of(t, f))
    if book.non_scheduled[f] and book.in_force[t, f] != NONE:
        count, pair_cents[0] = 1, book.adjusted_price(f, book.first_pair[book.in_force[t, f]])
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
