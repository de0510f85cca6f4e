"""Running coroutines side by side."""

import asyncio
from collections.abc import Coroutine
from contextlib import suppress


async def race(*work: Coroutine[object, object, object]) -> None:
    """Run until the first ends, stop the rest, and raise its error as it is, in no group."""
    tasks = [asyncio.create_task(coroutine) for coroutine in work]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    for task in tasks:
        if task in done:
            task.result()


async def wait_at_most(seconds: float, event: asyncio.Event) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
