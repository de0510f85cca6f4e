"""The facts of the control room's work on security constraints."""

from typing import NamedTuple


class ConstraintNote(NamedTuple):
    """Why a constraint was set or lifted. Its rows are in the same batch."""

    label: str
    reason: str
