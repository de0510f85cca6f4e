"""The parts of a running market, put together."""

from dataclasses import dataclass

from coordinator.home import Home
from coordinator.live.access.sign_ins import SignIns
from coordinator.live.cycle import Cycle
from coordinator.live.delivery import Links
from coordinator.live.exports.outbox import Outbox
from coordinator.live.market import Market


@dataclass(frozen=True)
class Coordinator:
    home: Home
    market: Market
    links: Links
    cycle: Cycle
    outbox: Outbox
    sign_ins: SignIns

    @classmethod
    def of(cls, home: Home, market: Market) -> "Coordinator":
        links = Links(market)
        cycle, outbox = Cycle(market, links), Outbox(market)
        cycle.steps["export"] = outbox.watch
        return cls(home, market, links, cycle, outbox, SignIns(market.state.roster))
