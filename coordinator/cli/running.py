"""Running a command that lasts, and ending it tidily on a signal."""

import asyncio
import signal
from collections.abc import Callable, Coroutine
from typing import Any

import typer

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def run_until_signal(
    work: Coroutine[Any, Any, None],
    *,
    stopping_is_normal: bool = False,
    loop: Callable[[], asyncio.AbstractEventLoop] | None = None,
) -> None:
    """A signal cancels the work once. More signals do not interrupt its cleaning up."""
    caught: list[int] = []

    async def supervised() -> None:
        task = asyncio.create_task(work)

        def on_signal(number: int) -> None:
            if not caught:
                task.cancel()
            caught.append(number)

        for number in _SIGNALS:
            asyncio.get_running_loop().add_signal_handler(number, on_signal, number)
        await task

    try:
        with asyncio.Runner(loop_factory=loop) as runner:
            runner.run(supervised())
    except asyncio.CancelledError:
        if not stopping_is_normal:
            raise typer.Exit(128 + caught[0]) from None
