"""The setpoint test: ramp a plant down a little, see it follow, and ramp it back."""

import asyncio
import fcntl
import math
import os
import sys
from collections.abc import AsyncGenerator, Mapping
from contextlib import ExitStack, aclosing, suppress
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

from edge_agent.commissioning.findings import Finding, failed, passed
from edge_agent.devices import as_written
from edge_agent.modbus import Connection, DeviceError
from edge_agent.reader import Plan, readers_for
from edge_agent.readings import Bad
from edge_agent.registers import BadValueError, Words
from edge_agent.settings import suggest
from edge_agent.site import Site
from edge_agent.status import ask_agent
from wem_proto.clock import Clock
from wem_proto.errors import InputError, WemError
from wem_proto.market_time import MINUTE_MS, SECOND_MS

# Shares of max_mw.
_USUAL_STEP, _LARGEST_STEP, _LARGEST_GAP = Fraction(1, 100), Fraction(5, 100), Fraction(2, 100)
_READ_BACK_MS = 2 * SECOND_MS
_PATIENCE_MS = 30 * SECOND_MS
# One low reading may be noise.
_POLLS_TO_BE_SURE = 3

_AGENT_RUNS = ("refused while the agent is running", "Stop the agent first.")
_WHEN_ALL_PASS = "Test again once every point passes and the plant is steady."


class _StopError(Exception):
    """The test cannot go on. The arguments are the detail and the remedy."""


@dataclass(frozen=True)
class _Register:
    words: Words
    scale_factor_word: int
    mw: Fraction


class SetpointTrial:
    def __init__(self, site: Site, code: str, step_mw: float | None, clock: Clock) -> None:
        facility = site.facilities.get(code)
        if facility is None:
            raise InputError(f"No facility {code!r:.60}; {suggest(code, list(site.facilities))}")
        if facility.setpoint_mw is None or (limits := facility.limits) is None:
            raise InputError(f"{code} has no setpoint_mw to test. Add it to the site file.")
        self._code, self._facility, self._point = code, facility, facility.setpoint_mw
        self._clock, self._poll_ms = clock, site.poll_ms
        self._ramp_at_mw: Fraction | None = None
        self._written: Words | None = None
        self._max_mw = Fraction(limits.max_kw, 1000)
        self._ramp_mw_per_ms = Fraction(limits.max_ramp_kw_per_min, 1000 * MINUTE_MS)
        largest_mw = float(_LARGEST_STEP * self._max_mw)
        if step_mw is not None and not 0 < step_mw <= largest_mw:
            raise InputError(f"--step-mw should be above 0, and at most {largest_mw:g}.")
        self._step_mw = _USUAL_STEP * self._max_mw if step_mw is None else as_written(step_mw)

    async def run(self, connections: Mapping[str, Connection], state_dir: Path) -> list[Finding]:
        subject = f"{self._code} setpoint test"
        self._connections, self._state_dir = connections, state_dir
        with ExitStack() as stack:
            try:
                _keep_agent_out(state_dir, stack)
                start_mw = await self._prepare()
            except _StopError as stop:
                return [failed(subject, *stop.args)]
            except (DeviceError, BadValueError) as error:
                return [failed(subject, f"nothing was written: {error}", _WHEN_ALL_PASS)]
            self._announce()
            try:
                return [await self._try(subject, start_mw), await self._put_back()]
            except asyncio.CancelledError:
                stopped = failed(subject, "it was interrupted", "Run it again.")
                return [stopped, await self._put_back()]

    async def _prepare(self) -> Fraction:
        """Refuse unless a small move is safe. Returns the output, on the setpoint's basis."""
        await self._still_ours()
        self._found = found = await self._register()
        self._lowest_mw = found.mw - self._step_mw
        sent_out_mw, gross_mw = await self._outputs()
        gross = self._facility.setpoint_basis == "gross"
        output_mw, other_mw = (gross_mw, sent_out_mw) if gross else (sent_out_mw, gross_mw)
        added_mw, gap_mw = output_mw - sent_out_mw, abs(found.mw - output_mw)
        state = f"the register holds {_mw(found.mw)} and the output is {_mw(output_mw)}"
        if gap_mw > self._step_mw and abs(found.mw - other_mw) < gap_mw / 4:
            raise _StopError(
                f"refused: {state}, but {_mw(other_mw)} {'sent out' if gross else 'gross'}",
                "Check setpoint_basis against what the controller takes.",
            )
        if gap_mw > _LARGEST_GAP * self._max_mw:
            raise _StopError(
                f"refused, since a write could make the plant jump: {state}",
                "Check the setpoint's scale, or have the operator set it to the present output.",
            )
        if self._lowest_mw < added_mw or found.mw > self._max_mw:
            raise _StopError(
                f"refused, since it would pass 0 or max_mw: {state}",
                "Test while the plant is generating, below max_mw.",
            )
        lowest = self._encode(self._lowest_mw, found.scale_factor_word)
        if not self._step_mw / 2 < found.mw - lowest.mw < self._step_mw * 3 / 2:
            raise _StopError(
                f"refused: the register is too coarse for a step of {_mw(self._step_mw)}",
                "Give a --step-mw that the register can hold.",
            )
        self._lowest_mw = lowest.mw
        return output_mw

    def _announce(self) -> None:
        seconds = math.ceil(self._step_mw / self._ramp_mw_per_ms / SECOND_MS)
        print(
            f"Moving the setpoint of {self._code} from {_mw(self._found.mw)} to "
            f"{_mw(self._lowest_mw)} and back, about {seconds} s each way. Ctrl-C ramps it back.",
            file=sys.stderr,
            flush=True,
        )

    async def _try(self, subject: str, start_mw: Fraction) -> Finding:
        try:
            await self._ramp(self._lowest_mw, patience_ms=0)
            end_mw = await self._await_response(start_mw)
        except _StopError as stop:
            return failed(subject, *stop.args)
        except (DeviceError, BadValueError) as error:
            return failed(subject, str(error), "Check that the controller lets this be written.")
        return passed(
            subject,
            f"{_mw(self._lowest_mw)} was written and read back, "
            f"and the output went from {_mw(start_mw)} to {_mw(end_mw)}",
        )

    async def _await_response(self, start_mw: Fraction) -> Fraction:
        low_polls, gross = 0, self._facility.setpoint_basis == "gross"
        step_mw = self._found.mw - self._lowest_mw
        async with aclosing(self._polls(_PATIENCE_MS)) as polls:
            async for _ in polls:
                await self._still_ours()
                output_mw = (await self._outputs())[gross]
                fall_mw = start_mw - output_mw
                if fall_mw > 2 * step_mw + _LARGEST_GAP * self._max_mw:
                    detail = f"the output fell from {_mw(start_mw)} to {_mw(output_mw)}: too far"
                    raise _StopError(detail, "See whether the plant tripped. Check the scales.")
                low_polls = low_polls + 1 if fall_mw >= step_mw / 2 else 0
                if low_polls == _POLLS_TO_BE_SURE:
                    return output_mw
        raise _StopError(
            f"{_mw(self._lowest_mw)} was read back, but the output stayed at {_mw(output_mw)}",
            "Check that this is the register that the controller follows, and that its deadband is "
            "below --step-mw. A controller may also be waiting for its watchdog, which is not fed.",
        )

    async def _put_back(self) -> Finding:
        subject, found_mw = f"{self._code} setpoint", _mw(self._found.mw)
        try:
            await self._ramp(self._found.mw, patience_ms=_PATIENCE_MS)
        except (_StopError, DeviceError, BadValueError) as error:
            remedy = f"Tell the plant's operator at once that it was {found_mw} before the test."
            return failed(subject, f"it was NOT put back: {error.args[0]}", remedy)
        return passed(subject, f"it holds {found_mw}, as it was found")

    async def _ramp(self, goal_mw: Fraction, *, patience_ms: int) -> None:
        """A step a poll, and never more than a poll's worth. Time that is lost is not made up."""
        last_ms, self._ramp_at_mw = self._clock.steady_ms(), None
        async with aclosing(self._clock.beat(self._poll_ms)) as beats:
            async for _ in beats:
                now_ms = self._clock.steady_ms()
                reach_mw = self._ramp_mw_per_ms * min(now_ms - last_ms, self._poll_ms)
                try:
                    if await self._step(goal_mw, reach_mw):
                        return
                    last_ms = now_ms
                except DeviceError:
                    if now_ms - last_ms >= patience_ms:
                        raise

    async def _step(self, goal_mw: Fraction, reach_mw: Fraction) -> bool:
        """True once the register holds the goal."""
        held = await self._register()
        # A controller may be slow to show a write, so the last one must agree too.
        settled = self._written in (None, held.words)
        if settled and held.words == self._encode(goal_mw, held.scale_factor_word).words:
            return True
        await self._still_ours()
        if not self._lowest_mw - self._step_mw / 2 <= held.mw <= self._found.mw + self._step_mw / 2:
            detail = f"something else set the register to {_mw(held.mw)}"
            raise _StopError(detail, "Find what else writes to it.")
        at_mw = held.mw if self._ramp_at_mw is None else self._ramp_at_mw
        next_mw = at_mw + max(-reach_mw, min(goal_mw - at_mw, reach_mw))
        wanted = self._encode(next_mw, held.scale_factor_word)
        if wanted.words != held.words or not settled:
            await self._connections[self._point.device].write(self._point.address, wanted.words)
            self._written = wanted.words
        self._ramp_at_mw = next_mw
        await self._read_back(wanted, final=next_mw == goal_mw)
        return next_mw == goal_mw

    async def _read_back(self, wanted: _Register, *, final: bool) -> None:
        async with aclosing(self._polls(_READ_BACK_MS)) as polls:
            async for _ in polls:
                held = await self._register()
                # A controller that rounds the steps on the way must still be led back.
                near = abs(held.mw - wanted.mw) <= self._step_mw / 4
                if held == wanted or (near and not final):
                    return
        raise _StopError(
            f"{_mw(wanted.mw)} was written, but the register holds {_mw(held.mw)}",
            "Check that the controller takes remote setpoints here, and the type, order and scale.",
        )

    async def _polls(self, for_ms: int) -> AsyncGenerator[None]:
        end_ms = self._clock.steady_ms() + for_ms
        async with aclosing(self._clock.beat(self._poll_ms)) as beats:
            async for _ in beats:
                yield
                if self._clock.steady_ms() >= end_ms:
                    return

    async def _still_ours(self) -> None:
        try:
            if await ask_agent(self._state_dir):
                raise _StopError(*_AGENT_RUNS)
        except WemError as error:
            raise _StopError("an agent may be running", str(error)) from error
        if (await self._read("remote")).get("remote") == 0:
            raise _StopError(
                "refused while the plant is under local control",
                "Agree the test with the plant's operator, who switches it to remote.",
            )

    async def _outputs(self) -> tuple[Fraction, Fraction]:
        """Sent-out and gross MW."""
        mw = await self._read("terminal_mw", "sent_out_mw", "auxiliary_mw")
        sent_out_mw = mw.get("sent_out_mw", mw["terminal_mw"] - mw.get("auxiliary_mw", 0))
        return sent_out_mw, sent_out_mw + mw.get("auxiliary_mw", mw["terminal_mw"] - sent_out_mw)

    async def _read(self, *names: str) -> dict[str, Fraction]:
        points = {name: point for name, point in self._facility.points.items() if name in names}
        values = {}
        for reader in readers_for({self._code: points}, self._connections).values():
            for (_, name), reading in (await reader.read()).items():
                if isinstance(reading, Bad):
                    raise DeviceError(f"{name} is bad: {reading.reason}")
                values[name] = reading
        return values

    async def _register(self) -> _Register:
        plan = Plan([self._point])
        words, factor = plan.extract(0, await plan.fetch(self._connections[self._point.device]))
        return _Register(words, factor, self._point.codec.decode(words, factor))

    def _encode(self, mw: Fraction, factor: int) -> _Register:
        if (mw, factor) == (self._found.mw, self._found.scale_factor_word):
            return self._found
        words = self._point.codec.encode(mw, factor, most=self._found.mw)
        return _Register(words, factor, self._point.codec.decode(words, factor))


def _keep_agent_out(state_dir: Path, stack: ExitStack) -> None:
    """Take the agent's lock. Where none has ever run there is none, and each step asks again."""
    try:
        with suppress(FileNotFoundError):
            folder = os.open(state_dir, os.O_RDONLY)
            stack.callback(os.close, folder)
            fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError as error:
        raise _StopError(*_AGENT_RUNS) from error
    except OSError as error:
        detail = f"refused: cannot tell whether the agent is running: {error.strerror}"
        raise _StopError(detail, "Run this as the agent's user.") from error


def _mw(mw: Fraction) -> str:
    return f"{float(mw):.6g} MW"
