"""Load following (Balancing Market Design, section 3.4; Dispatch Procedure, steps 6.9 and 7.2)."""

from collections.abc import Mapping
from typing import NamedTuple

from coordinator.rules.orders import shares


class Enabled(NamedTuple):
    up_kw: int
    down_kw: int
    base_point_kw: int


def by_meter(enabled: Enabled, capability_kw: Mapping[str, int]) -> dict[str, Enabled]:
    """A portfolio's units share its enablement by what each can give."""
    parts = (shares(kw, list(capability_kw.values())) for kw in enabled)
    return {code: Enabled(*kw) for code, *kw in zip(capability_kw, *parts, strict=True)}
