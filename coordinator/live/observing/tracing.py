"""Traces of a running market, made by watching its steps and commits.

No attribute is a price or anyone's free text. Spans are timed by the market's clock, as the sites'
reports are.
"""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from opentelemetry import trace
from opentelemetry.context import Context
from opentelemetry.trace import Span, SpanKind, StatusCode, Tracer

from coordinator.live.market import Market
from coordinator.live.observing.traceparent import context_of
from coordinator.rules.instructions import Instruction, InstructionEvent, State
from coordinator.store.database import Batch

log = logging.getLogger(__name__)

_NS_IN_MS = 1_000_000
_FAULTS = (State.CANNOT_COMPLY, State.REJECTED, State.DEEMED_REFUSED)


@dataclass
class Work:
    """A step of the cycle, or a user's call."""

    span: Span
    idle: bool


_work: ContextVar[Work] = ContextVar("work")


def watch_harmlessly(market: Market, watcher: Callable[[Batch], None]) -> None:
    """A watcher that raises stops the market, and no trace or metric is worth that."""

    def guarded(batch: Batch) -> None:
        try:
            watcher(batch)
        except Exception:
            log.exception("A commit could not be traced or measured")

    market.watchers.append(guarded)


class Tracing:
    def __init__(self, market: Market, tracer: Tracer, exported: bool) -> None:
        self._market, self._tracer, self._exported = market, tracer, exported
        watch_harmlessly(market, self._on_commit)

    @contextmanager
    def work(self, name: str, *, call: bool = False) -> Iterator[Work]:
        """A step that neither commits nor fails is idle. Its span is never ended, so never sent."""
        kind, clock = SpanKind.SERVER if call else SpanKind.INTERNAL, self._market.clock
        span = self._tracer.start_span(name, kind=kind, start_time=clock.now_ms() * _NS_IN_MS)
        work = Work(span, idle=not call)
        token = _work.set(work)
        try:
            # An exception's text may quote an offer, so only its type is kept.
            with trace.use_span(span, record_exception=False, set_status_on_exception=False):
                yield work
        except Exception as error:
            span.set_status(StatusCode.ERROR, type(error).__name__)
            work.idle = False
            raise
        finally:
            _work.reset(token)
            if not work.idle:
                span.end(clock.now_ms() * _NS_IN_MS)

    def _on_commit(self, batch: Batch) -> None:
        if work := batch.context.get(_work):
            work.idle = False
        if not self._exported:
            return  # nothing is logged within these spans, so nobody would see them
        now_ms = self._market.clock.now_ms()
        if work:
            parent = trace.set_span_in_context(work.span, Context())
            self._span("commit", parent, batch.known_ms, now_ms, {"wem.author": batch.author})
        for fact in batch.facts:
            if isinstance(fact, Instruction):
                self._of_instruction("issue", fact, fact.issued_ms, now_ms)
            elif isinstance(fact, InstructionEvent):
                self._answered(fact, batch.author, now_ms)

    def _answered(self, event: InstructionEvent, author: str, now_ms: int) -> None:
        tracked = self._market.state.tracked(event.facility, event.number)
        if tracked is None:
            return  # long since superseded
        told = tracked.instruction
        if event.state == State.RECEIVED:
            self._of_instruction("deliver", told, told.issued_ms, event.time_ms, author)
            self._of_instruction("acknowledge", told, event.time_ms, now_ms, author)
        elif event.state == State.APPLIED:
            received = tracked.event(State.RECEIVED) or event
            due_ms = min(max(told.start_ms, received.time_ms), event.time_ms)
            self._of_instruction("write register", told, due_ms, event.time_ms, author)
        else:
            self._of_instruction(event.state, told, told.issued_ms, event.time_ms, author)

    def _of_instruction(
        self, name: str, told: Instruction, start_ms: int, end_ms: int, author: str | None = None
    ) -> None:
        attributes: dict[str, str | int] = {
            "wem.facility": told.facility,
            "wem.instruction": told.number,
            "wem.origin": str(told.origin),
            "wem.target_kw": told.target_kw,
            **({"wem.author": author} if author else {}),
        }
        self._span(str(name), context_of(told.traceparent), start_ms, end_ms, attributes)

    def _span(
        self,
        name: str,
        parent: Context,
        start_ms: int,
        end_ms: int,
        attributes: dict[str, str | int],
    ) -> None:
        span = self._tracer.start_span(
            name, parent, attributes=attributes, start_time=start_ms * _NS_IN_MS
        )
        if name in _FAULTS:
            span.set_status(StatusCode.ERROR)
        # A site's time can be a little out.
        span.end(max(start_ms, end_ms) * _NS_IN_MS)
