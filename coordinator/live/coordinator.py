"""The parts of a running market, put together."""

from dataclasses import dataclass

from coordinator.home import Home
from coordinator.live.cycle import Cycle
from coordinator.live.delivery import Links
from coordinator.live.market import Market


@dataclass(frozen=True)
class Coordinator:
    home: Home
    market: Market
    links: Links
    cycle: Cycle

    @classmethod
    def of(cls, home: Home, market: Market) -> "Coordinator":
        links = Links(market)
        return cls(home, market, links, Cycle(market, links))
