"""The compiled kernels, or a plain word on why there are none."""

try:
    from core_ext import _kernels as kernels
except ImportError as error:
    raise ImportError(
        "The compiled core (core_ext._kernels) is missing. Install the project again, "
        "with a C compiler on the machine."
    ) from error

__all__ = ["kernels"]
