"""Metrics of a running market, and the wrapping of the cycle's steps that times and traces them."""

import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial

from opentelemetry.metrics import CallbackOptions, Meter, Observation

from coordinator.live.coordinator import Coordinator
from coordinator.live.cycle import Step
from coordinator.live.observing.tracing import Tracing, watch_harmlessly
from coordinator.rules.instructions import InstructionEvent, State
from coordinator.store.database import Batch
from wem_proto.market_time import SECOND_MS

# Receipt is due in 30 or 60 seconds, and a late instruction is deemed refused in 180.
_SECONDS = (0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 180, 900)


class Measuring:
    def __init__(self, coordinator: Coordinator, meter: Meter, tracing: Tracing) -> None:
        self._market, self._links, self._tracing = coordinator.market, coordinator.links, tracing
        seconds = partial(
            meter.create_histogram, unit="s", explicit_bucket_boundaries_advisory=_SECONDS
        )
        self._acknowledgement = seconds(
            "wem.instruction.acknowledgement.duration",
            description="From an instruction's issue until its receipt is committed",
        )
        self._step_time = seconds("wem.cycle.duration", description="One step of the cycle")

        def gauge(
            name: str, unit: str, about: str, read: Callable[[], Iterable[Observation]]
        ) -> None:
            def callback(options: CallbackOptions) -> Iterable[Observation]:
                return read()

            meter.create_observable_gauge(name, [callback], unit, about)

        gauge("wem.telemetry.age", "s", "Of the latest good reading", self._ages)
        gauge("wem.site.connected", "", "1 while its stream is open", self._connections)
        gauge("wem.spool.depth", "{record}", "Records that a site has yet to send", self._depths)
        steps = coordinator.cycle.steps
        steps.update({name: partial(self._run, name, step) for name, step in steps.items()})
        watch_harmlessly(self._market, self._on_commit)

    async def _run(self, name: str, step: Step) -> None:
        started = time.perf_counter()
        with self._tracing.work(name) as work:
            try:
                await step()
            finally:
                attributes: dict[str, str | bool] = {"wem.step": name, "wem.idle": work.idle}
                self._step_time.record(time.perf_counter() - started, attributes)

    def _on_commit(self, batch: Batch) -> None:
        state, now_ms = self._market.state, self._market.clock.now_ms()
        for fact in batch.facts:
            if not isinstance(fact, InstructionEvent) or fact.state != State.RECEIVED:
                continue
            if tracked := state.tracked(fact.facility, fact.number):
                by = "agent" if batch.author == state.site_of.get(fact.facility) else "other"
                waited_ms = max(0, now_ms - tracked.instruction.issued_ms)
                self._acknowledgement.record(waited_ms / SECOND_MS, {"wem.answered_by": by})

    # Gauges are read in the exporter's thread, so they go through a copy of what may change.

    def _ages(self) -> Iterator[Observation]:
        """With no reading, the time since the start, so that an alert on age still fires."""
        market = self._market
        for code in market.state.site_of.copy():
            reading = market.state.readings.get(code)
            age_ms = market.clock.now_ms() - (reading.time_ms if reading else market.started_ms)
            yield Observation(max(0, age_ms) / SECOND_MS, {"wem.facility": code})

    def _sites(self) -> set[str]:
        return set(self._market.state.site_of.copy().values())

    def _connections(self) -> Iterator[Observation]:
        for site in self._sites():
            yield Observation(int(self._links.of(site) is not None), {"wem.site": site})

    def _depths(self) -> Iterator[Observation]:
        for site in self._sites():
            if (link := self._links.of(site)) and link.health:
                yield Observation(min(link.health.unsent_records, 2**63 - 1), {"wem.site": site})
