"""The coordinator of a WEM balancing market.

The names in `__all__` are the whole public interface. Every sub-package is private.

    >>> from coordinator import run_case
    >>> summary = run_case("examples/small-market", "results")  # doctest: +SKIP
"""

from importlib import import_module
from typing import TYPE_CHECKING

from coordinator.tables.problems import CaseError, Problem
from wem_proto.errors import WemError

if TYPE_CHECKING:
    from coordinator.folders.run import ParticipantTotal, RunSummary, run_case

__all__ = ["CaseError", "ParticipantTotal", "Problem", "RunSummary", "WemError", "run_case"]

if not TYPE_CHECKING:
    # Loaded on first use, so that commands which only talk to a coordinator start without NumPy.
    def __getattr__(name):
        if name in __all__:
            return getattr(import_module("coordinator.folders.run"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
