"""The compiled kernels. They trust their arrays: call them through core_ext.calls.

Arrays are indexed as memoryviews, never through pointers, so that the checked build sees every
access.
"""

cimport cython
from libc.stdint cimport INT64_MAX, UINT64_MAX, int32_t, int64_t, uint32_t, uint64_t
from libc.stdlib cimport qsort

import numpy as np

from core_ext import arrays

cdef int64_t NONE = arrays.NONE
# A price that no loss factor brings inside the limits.
cdef int64_t FAR_CENTS = arrays.MAX_PRICE_CENTS * arrays.MAX_LOSS_FACTOR_PPM // 10**6
cdef int64_t OTHER_SERVICE = arrays.OTHER_SERVICE
cdef int64_t LFAS_UP = arrays.LFAS_UP
cdef int64_t LFAS_DOWN = arrays.LFAS_DOWN

include "arithmetic.pxi"
include "scans.pxi"
include "steps.pxi"
include "merit_order.pxi"
include "dispatch.pxi"
include "constrained.pxi"
include "statements.pxi"
include "workings.pxi"
