from coordinator.live.market import Market


async def update(market: Market) -> None:
    """Hold the lock."""
