# Participants' statements (Balancing Market Design, section 3.11).

cdef struct Remainder:
    int64_t size
    int64_t participant

REMAINDER = np.dtype([("size", np.int64), ("participant", np.int64)])


cdef int largest_first(const void* left, const void* right) noexcept nogil:
    cdef Remainder a = (<const Remainder*>left)[0], b = (<const Remainder*>right)[0]
    if a.size != b.size:
        return -1 if a.size > b.size else 1
    return (a.participant > b.participant) - (a.participant < b.participant)


cdef void recover(
    int64_t cost_cents,
    const int64_t[::1] share_kwh,
    Py_ssize_t notional,
    Remainder[::1] remainders,
    int64_t[::1] uplift_cents,
) noexcept nogil:
    """Charge the cost in proportion to the shares, to the last cent, by largest remainder."""
    cdef Py_ssize_t p, participants = share_kwh.shape[0]
    cdef int64_t total_kwh = 0, left_cents = cost_cents
    cdef wide_t owed
    for p in range(participants):
        total_kwh += share_kwh[p]
    if total_kwh == 0 or cost_cents == 0:
        uplift_cents[notional] = -cost_cents
        return
    for p in range(participants):
        owed = <wide_t>cost_cents * share_kwh[p]
        uplift_cents[p] = -<int64_t>(owed // total_kwh)
        left_cents += uplift_cents[p]
        remainders[p] = Remainder(<int64_t>(owed % total_kwh), p)
    qsort(&remainders[0], participants, sizeof(Remainder), largest_first)
    for p in range(left_cents):
        uplift_cents[remainders[p].participant] -= 1


def settle_participants(
    const int64_t[::1] price_cents,
    meters,
    const int64_t[:, ::1] ncp_kwh,
    const int64_t[:, ::1] consumption_kwh,
    const int64_t[::1] facility_participant,
    const int64_t[:, ::1] facility_cents,
    Py_ssize_t notional,
    out,
):
    cdef const int64_t[::1] owner = meters.participant, loss_factor_ppm = meters.loss_factor_ppm
    cdef const int64_t[:, ::1] energy_kwh = meters.energy_kwh
    cdef int64_t[:, ::1] balancing_kwh, energy_cents, constrained_cents, uplift_cents, total_cents
    balancing_kwh, energy_cents, constrained_cents, uplift_cents, total_cents = out
    cdef Py_ssize_t t, i, p, participants = ncp_kwh.shape[1]
    cdef int64_t[::1] share_kwh = np.zeros(participants, np.int64)
    cdef Remainder[::1] remainders = np.empty(participants, REMAINDER)
    cdef int64_t metered_kwh, unlisted_kwh, cost_cents
    with nogil:
        for t in range(price_cents.shape[0]):
            unlisted_kwh = cost_cents = 0
            for i in range(owner.shape[0]):
                metered_kwh = divide_rounded(energy_kwh[t, i] * loss_factor_ppm[i], PPM)
                balancing_kwh[t, owner[i]] += metered_kwh
                unlisted_kwh += metered_kwh
            for i in range(facility_participant.shape[0]):
                constrained_cents[t, facility_participant[i]] += facility_cents[t, i]
                cost_cents += facility_cents[t, i]
            for p in range(participants):
                if p == notional:
                    continue
                share_kwh[p] = consumption_kwh[t, p]
                unlisted_kwh -= consumption_kwh[t, p]
                balancing_kwh[t, p] -= consumption_kwh[t, p] + ncp_kwh[t, p]
                energy_cents[t, p] = scale_rounded(balancing_kwh[t, p], price_cents[t], KILO)
                balancing_kwh[t, notional] -= balancing_kwh[t, p]
                energy_cents[t, notional] -= energy_cents[t, p]
            share_kwh[notional] = max(0, unlisted_kwh)
            recover(cost_cents, share_kwh, notional, remainders, uplift_cents[t])
            for p in range(participants):
                total_cents[t, p] = (
                    energy_cents[t, p] + constrained_cents[t, p] + uplift_cents[t, p]
                )
