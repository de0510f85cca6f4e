# Exact arithmetic. Rounding is half away from zero, and every denominator is positive.

cdef extern from *:
    # Energy x price x loss factor passes 64 bits at the top of the allowed ranges.
    ctypedef long long wide_t "__int128"

cdef enum:
    INTERVAL_MINUTES = 30
    KILO = 1000
    PPM = 1000000


cdef inline int64_t divide_rounded(int64_t numerator, int64_t denominator) noexcept nogil:
    if numerator < 0:
        return -((denominator - 2 * numerator) // (2 * denominator))
    return (denominator + 2 * numerator) // (2 * denominator)


cdef inline int64_t scale_rounded(int64_t value, int64_t factor, int64_t divisor) noexcept nogil:
    """round(value x factor / divisor), where the product may not fit in 64 bits."""
    cdef wide_t product = <wide_t>value * factor
    if product < 0:
        return -<int64_t>((divisor - 2 * product) // (2 * divisor))
    return <int64_t>((divisor + 2 * product) // (2 * divisor))


cdef inline int64_t clamp(int64_t value, int64_t low, int64_t high) noexcept nogil:
    return min(max(value, low), high)
