"""The compiled kernels. They trust their arrays: call them through core_ext.calls."""

cimport cython
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.stdint cimport INT64_MAX, int64_t
from libc.stdlib cimport qsort

import numpy as np

from core_ext import arrays

cdef int64_t NONE = arrays.NONE
cdef int64_t AT_MINIMUM = arrays.AT_MINIMUM
cdef int64_t AT_CAP = arrays.AT_CAP
cdef int64_t OTHER_SERVICE = arrays.OTHER_SERVICE
cdef int64_t LFAS_UP = arrays.LFAS_UP
cdef int64_t LFAS_DOWN = arrays.LFAS_DOWN

include "arithmetic.pxi"
include "merit_order.pxi"
include "dispatch.pxi"
include "constrained.pxi"
include "statements.pxi"
include "workings.pxi"
