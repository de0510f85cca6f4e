"""A Trading Day's settlement data, as tables (Dispatch Procedure, section 8)."""

from collections.abc import Iterator
from typing import Any

from coordinator.case import layouts
from coordinator.case.curtailment.layouts import SETTLED_ESTIMATES
from coordinator.case.lfas.layouts import ENABLEMENT
from coordinator.demand_side.layouts import OUTCOMES
from coordinator.live.exports.trading_days import checked_day, ended_intervals
from coordinator.live.reports import section
from coordinator.rules import sending
from coordinator.rules.curtailment import Method
from coordinator.rules.instructions import State, followed
from coordinator.rules.metering import Basis
from coordinator.rules.standing import Facility
from coordinator.store import cases, history, settlements
from coordinator.store.outturn import Outturn
from coordinator.store.schema import BASES
from coordinator.store.snapshot import Snapshot
from coordinator.tables.table import Layout
from wem_proto.market_time import DAY_MS, INTERVAL_MS, format_time, trading_date
from wem_proto.report_pb2 import Section

Rows = Iterator[tuple[Any, ...]]

# Each table's fields, as `reports.section` takes them.
FIELDS = {
    "meters": """interval_ms facility participant balancing_facility soi_kw soi_basis eoi_kw
        eoi_basis energy_kwh energy_basis spinning_response_kwh rejection_response_kwh""",
    "responses": """interval_ms facility event# service event_time_ms baseline_kw response_kwh
        period_s covered_s""",
    "curtailment": """interval_ms facility unconstrained_kwh energy_kwh curtailed_kwh method
        curtailed_s wind_speed_m_per_s similar_interval_ms reason""",
    "lfas": """interval_ms facility up_kw down_kw base_point_kw up_price_cents down_price_cents
        backup_up_kw backup_down_kw""",
    "instructions": """facility number# issued_ms start_ms target_kw ramp_kw_per_min origin state
        confirmed_ms followed? reason""",
    "targets": "interval_ms facility target_kw instructed_kwh compliant?",
    "tags": "interval_ms facility kind time_ms detail lifted non_compliant?",
    "prices": "interval_ms rdq_kw rdq_basis non_scheduled_kw price_cents",
    "facility_settlement": """interval_ms facility energy_kwh min_tes_kwh max_tes_kwh
        constrained_on_kwh constrained_off_kwh constrained_on_amount_cents
        constrained_off_amount_cents""",
    "statements": """interval_ms participant balancing_kwh energy_amount_cents
        constrained_amount_cents uplift_amount_cents total_amount_cents lfas_amount_cents
        demand_side_amount_cents""",
    "demand_side": """interval_ms facility called_kw obligation_kw baseline_kw consumed_kw
        delivered_kwh shortfall_kw payment_amount_cents refund_amount_cents""",
}
_BASES, _METHODS = list(Basis), list(Method)


class SettlementData:
    """Once the day is over it depends on the facts alone, and not on the time."""

    def __init__(self, snapshot: Snapshot, day_ms: int, now_ms: int) -> None:
        self.snapshot, self.day_ms = snapshot, checked_day(day_ms)
        self._span = span = day_ms, day_ms + DAY_MS
        ended_ms = ended_intervals(snapshot, *span, now_ms)
        self.versions = settlements.versions(snapshot, *span)
        self.unsettled_ms = [t for t in ended_ms if t not in self.versions]
        self.status = sending.completeness(span[1], len(self.unsettled_ms), now_ms)
        self.settled = settlements.stored(snapshot, *span)
        self._standing = cases.standing_case(snapshot, *span)
        self._issued = history.instructions_from(snapshot, *span)

    def heading(self) -> dict[str, Any]:
        """What the manifest says of the day."""
        return {
            "trading_day": trading_date(self.day_ms).isoformat(),
            "status": self.status,
            "unsettled": [format_time(t) for t in self.unsettled_ms],
            "intervals": [
                {"interval": format_time(t), "version": each.version, "basis": each.basis}
                for t, each in self.versions.items()
            ],
        }

    def sections(self) -> list[Section]:
        tags = history.tags(self.snapshot, *self._span, self._issued)
        rows = {
            "meters": self._meters(),
            "responses": self._responses(),
            "curtailment": self._curtailment(),
            "lfas": self._lfas(),
            "instructions": self._instructions(),
            "targets": self.settled[layouts.INSTRUCTIONS].rows(),
            "tags": ((*tag, tag.non_compliant) for tag in tags),
            "prices": self._prices(),
            "facility_settlement": self.settled[layouts.FACILITY_SETTLEMENT].rows(),
            "demand_side": self.settled[OUTCOMES].rows(),
            "statements": self.settled[layouts.STATEMENTS].rows(),
        }
        return [section(name, fields, rows[name]) for name, fields in FIELDS.items()]

    def meter(self, interval_ms: int, code: str) -> Facility:
        return self._standing.registry_at(interval_ms).facilities[code]

    def _by_meter(self, layout: Layout, *fields: str) -> Rows:
        return self.settled[layout].rows("interval_ms", "facility", *fields)

    def _meters(self) -> Rows:
        soi = dict(self._soi())
        bases = {(t, code): both for t, code, *both in self._by_meter(BASES, "eoi", "energy")}
        fields = ("eoi_kw", "energy_kwh", "spinning_response_kwh", "rejection_response_kwh")
        for t, code, eoi_kw, energy_kwh, *responses_kwh in self._by_meter(layouts.SCADA, *fields):
            meter = self.meter(t, code)
            whose = meter.participant, self._standing.registry_at(t).balancing_of(meter).code
            eoi_basis, energy_basis = (_BASES[place] for place in bases[t, code])
            values = (*soi.get((t, code), (None, None)), eoi_kw, eoi_basis, energy_kwh)
            yield t, code, *whose, *values, energy_basis, *responses_kwh

    def _soi(self) -> Iterator[tuple[tuple[int, str], tuple[int, Basis | None]]]:
        """It has the basis of the EOI before it, whose interval may not itself be settled."""
        eve = settlements.stored(self.snapshot, self.day_ms - INTERVAL_MS, self.day_ms)[BASES]
        before = eve.followed_by(self.settled[BASES]).rows("interval_ms", "facility", "eoi")
        bases = {(t + INTERVAL_MS, code): _BASES[place] for t, code, place in before}
        outturns: dict[int, Outturn] = {}
        for t, code, soi_kw in self.settled[layouts.SOI].rows():
            if (basis := bases.get((t, code))) is None:
                if t not in outturns:
                    judged_ms = self.versions[t].judged_ms
                    outturns[t] = Outturn(self.snapshot, t, t + INTERVAL_MS, judged_ms)
                value = outturns[t].soi(t, self.meter(t, code))
                basis = value.basis if value else None
            yield (t, code), (soi_kw, basis)

    def _prices(self) -> Rows:
        least_sure: dict[int, int] = {}
        for t, _, place in self._by_meter(BASES, "eoi"):
            least_sure[t] = max(place, least_sure.get(t, 0))
        fields = ("interval_ms", "rdq_kw", "non_scheduled_kw", "price_cents")
        for t, rdq_kw, *rest in self.settled[layouts.PRICES].rows(*fields):
            yield t, rdq_kw, _BASES[least_sure[t]], *rest

    def _responses(self) -> Rows:
        """The fullest answer, which is the one that is settled. With none, the row is blank."""
        yield from self.snapshot.rows(
            f"""SELECT interval_ms, facility, event, service, start_ms, baseline_kw, energy_kwh,
                overlap_ms, covered_ms
            FROM (
                SELECT event, facility, service, start_ms,
                    unnest(range(start_ms - start_ms % {INTERVAL_MS}, end_ms, {INTERVAL_MS}))
                        AS interval_ms
                FROM {{response_period}} WHERE event NOT IN (SELECT event FROM {{event_withdrawn}})
            ) LEFT JOIN {{response}} USING (event, facility, start_ms, interval_ms)
            WHERE {cases.IN_RANGE}
            QUALIFY row_number() OVER (PARTITION BY event, facility, interval_ms
                ORDER BY energy_kwh IS NULL, covered_ms DESC, batch DESC, row) = 1
            ORDER BY ALL""",
            first=self._span[0],
            until=self._span[1],
        )

    def _curtailment(self) -> Rows:
        """A facility that was instructed down has a row, which says why if it has no estimate."""
        for row in self.settled[SETTLED_ESTIMATES].rows():
            yield *row[:5], _METHODS[row[5]], *row[6:]

    def _lfas(self) -> Rows:
        enabled = cases.submitted(self.snapshot, ENABLEMENT, *self._span)
        return enabled.rows(*FIELDS["lfas"].split())

    def _instructions(self) -> Rows:
        """Those that start in the day, and the one being followed as it began."""
        for code, issued in sorted(self._issued.items()):
            legs = {leg.number for leg in followed(issued, self.day_ms)}
            for each in issued:
                told, received = each.instruction, each.event(State.RECEIVED)
                if told.start_ms >= self.day_ms or told.number in legs:
                    order = None if told.release else told.target_kw, told.ramp_kw_per_min
                    fate = each.state, received and received.time_ms, told.number in legs
                    when = told.issued_ms, told.start_ms
                    yield code, told.number, *when, *order, told.origin, *fate, told.reason
