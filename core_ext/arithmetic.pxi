# Exact arithmetic. Rounding is half away from zero, and every denominator is positive.

cdef extern from *:
    # Energy x price x loss factor passes 64 bits at the top of the allowed ranges.
    ctypedef long long wide_t "__int128"

cdef enum:
    INTERVAL_MINUTES = 30
    KILO = 1000
    PPM = 1000000

cdef struct Ratio:
    # Twice the ratio is whole x fraction / 2 ** 64.
    int64_t whole
    int64_t fraction


cdef inline int64_t divide_rounded(int64_t numerator, int64_t denominator) noexcept nogil:
    if numerator < 0:
        return -((denominator - 2 * numerator) // (2 * denominator))
    return (denominator + 2 * numerator) // (2 * denominator)


cdef inline int64_t scale_rounded(int64_t value, int64_t factor, int64_t divisor) noexcept nogil:
    """round(value x factor / divisor), where the product may not fit in 64 bits."""
    cdef wide_t product = <wide_t>value * factor
    if -(INT64_MAX // 4) < product < INT64_MAX // 4:
        return divide_rounded(<int64_t>product, divisor)  # many times quicker
    if product < 0:
        return -<int64_t>((divisor - 2 * product) // (2 * divisor))
    return <int64_t>((divisor + 2 * product) // (2 * divisor))


cdef inline Ratio ratio_of(int64_t numerator, int64_t denominator) noexcept nogil:
    cdef int64_t whole = 4 * (numerator // denominator + 1)
    return Ratio(whole, <int64_t>((<wide_t>numerator << 65) // (denominator * whole)) + 1)


cdef inline int64_t times(int64_t value, Ratio ratio) noexcept nogil:
    """round(value x numerator / denominator), while |value| x (the sum of those) < 2 ** 61.

    The fraction is too large, by at most 1. That takes an exact half away from zero. Any other
    product is at least 1 / (2 x denominator) from a half, which is too far to be carried past it.
    """
    return (<int64_t>(<wide_t>(value * ratio.whole) * ratio.fraction >> 64) + 1) >> 1


cdef inline int64_t clamp(int64_t value, int64_t low, int64_t high) noexcept nogil:
    return min(max(value, low), high)
