"""Response periods for spinning reserve and load rejection (Dispatch Procedure, 8.2 and 8.3)."""

from enum import StrEnum

from coordinator.rules.settings import Settings
from coordinator.rules.standing import Facility
from wem_proto.market_time import MINUTE_MS


class Service(StrEnum):
    SPINNING_RESERVE = "spinning_reserve"
    LOAD_REJECTION = "load_rejection"


def response_period_ms(facility: Facility, service: Service, settings: Settings) -> int:
    """The longest sustained time of its certified classes, or 0 if it has none."""
    certified: int = getattr(facility, f"{service}_class")
    minutes: int = certified and getattr(settings, f"{service}_{' abc'[certified]}_minutes")
    return minutes * MINUTE_MS
