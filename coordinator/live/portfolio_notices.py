from collections.abc import Mapping

from coordinator.case.model import Case
from coordinator.live.market import Market
from coordinator.tables.table import Layout, Table


async def review(market: Market, case: Case, results: Mapping[Layout, Table]) -> None:
    """Hold the lock. Called with each new pre-dispatch plan, from the present interval on."""
