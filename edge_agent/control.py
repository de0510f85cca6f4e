"""Taking instructions and enablement, and moving setpoints along the instructions."""

from collections.abc import Mapping
from dataclasses import replace

from edge_agent.actuator import Actuator, Watchdog
from edge_agent.enablement import Conditions, Enabler, rejection
from edge_agent.log import Troubles, log
from edge_agent.modbus import Connection, DeviceError
from edge_agent.ramp import Goal, Pause
from edge_agent.readings import Bad, Reading
from edge_agent.registers import BadValueError
from edge_agent.schedule import LOCAL_CONTROL, Entry, Schedule, ramp_kw_per_min, target_kw
from edge_agent.site import Facility, Limits, Site
from edge_agent.spool import Spool
from edge_agent.status import EnablementStatus, InstructionStatus
from edge_agent.timekeeping import Timekeeper
from wem_proto.clock import Clock
from wem_proto.edge_pb2 import Enablement, Instruction, InstructionReport, Record, Sample
from wem_proto.market_time import format_time
from wem_proto.units import format_mw

_INSTRUCTION, _TRIPPED = "instruction/", "tripped/"
_NO_SETPOINT = "this site has no setpoint for the facility"


class _Plant:
    """A facility that has a setpoint, and what its latest poll showed."""

    def __init__(
        self, facility: Facility, limits: Limits, actuator: Actuator, enabler: Enabler
    ) -> None:
        self.limits, self.actuator, self.enabler = limits, actuator, enabler
        self.schedule = Schedule()
        self.watchdog: Watchdog | None = None
        self.remote: bool | None = None if facility.remote else True
        self.sent_out_kw: int | None = None
        self.measured_kw: int | None = None  # on the setpoint's own basis
        self._gross = facility.setpoint_basis == "gross"
        # What to add to a target to get the setpoint. None until that has been measured.
        self.auxiliary_kw: int | None = None if self._gross else 0

    def see(self, sample: Sample, remote: Reading | None) -> None:
        if remote is not None:
            self.remote = None if isinstance(remote, Bad) else remote != 0
        self.sent_out_kw = sample.sent_out_kw if sample.HasField("sent_out_kw") else None
        self.measured_kw = self.sent_out_kw
        if not self._gross:
            return
        self.measured_kw = sample.terminal_kw if sample.HasField("terminal_kw") else None
        if self.measured_kw is not None and self.sent_out_kw is not None:
            load_kw = max(0, self.measured_kw - self.sent_out_kw)
            # A meter's noise is not worth a write on every poll.
            if (
                self.auxiliary_kw is None
                or abs(load_kw - self.auxiliary_kw) * 1000 > self.limits.max_kw
            ):
                self.auxiliary_kw = load_kw

    @property
    def sent_out_limits(self) -> Limits:
        return replace(self.limits, max_kw=max(0, self.limits.max_kw - (self.auxiliary_kw or 0)))

    def goal(self, entry: Entry) -> Goal:
        instruction, limits = entry.instruction, self.sent_out_limits
        wanted_kw = target_kw(instruction, limits)
        # A unit told to stop is not kept running for the sake of its own auxiliaries.
        setpoint_kw = wanted_kw + (self.auxiliary_kw or 0) if wanted_kw else 0
        ramp = ramp_kw_per_min(instruction, limits)
        return Goal(entry.rank, setpoint_kw, ramp, instruction.release, self.enabler.band())

    @property
    def why_not_remote(self) -> str | None:
        if self.remote is None:
            return "the remote switch cannot be read"
        return None if self.remote else LOCAL_CONTROL

    def held_from(self, entry: Entry) -> bool:
        """Local control keeps the plant from a target that it is not already at."""
        if self.remote is not False or self.sent_out_kw is None or entry.instruction.release:
            return False
        return abs(entry.instruction.target_kw - self.sent_out_kw) * 50 > self.limits.max_kw


class Control:
    def __init__(
        self,
        site: Site,
        connections: Mapping[str, Connection],
        spool: Spool,
        clock: Clock,
        time: Timekeeper,
        troubles: Troubles,
    ) -> None:
        self._spool, self._time, self._troubles = spool, time, troubles
        self._plants: dict[str, _Plant] = {}
        for code, facility in site.facilities.items():
            if (point := facility.setpoint_mw) and (limits := facility.limits):
                actuator = Actuator(connections[point.device], point, limits, site.poll_ms, clock)
                enabler = Enabler(
                    code, facility, limits.max_kw, connections, spool, clock, time, troubles
                )
                self._plants[code] = plant = _Plant(facility, limits, actuator, enabler)
                plant.watchdog = (
                    Watchdog(connections, facility.watchdog) if facility.watchdog else None
                )
                actuator.follower.tripped = f"{_TRIPPED}{code}" in spool.vault.items
        for name, saved in spool.vault.items.items():
            if name.startswith(_INSTRUCTION):
                entry = Entry.loads(saved)
                if found := self._plants.get(entry.instruction.facility):
                    found.schedule.keep(entry)

    def receive(self, instruction: Instruction) -> None:
        """Store the instruction and its answer together, so that neither exists alone."""
        now_ms = self._time.now_ms()
        plant = self._plants.get(instruction.facility)
        if plant is None:
            self._refuse(Entry(instruction, now_ms, _NO_SETPOINT))
            return
        if known := plant.schedule.find((instruction.term, instruction.number)):
            self._spool.save(notices=_records(known, known.reports()))
            return
        entry = plant.schedule.judge(instruction, now_ms, plant.sent_out_limits)
        if entry.rejection is None and plant.held_from(entry):
            entry = entry.held(now_ms, plant.sent_out_kw)
        if self._spool.save_or_undo(
            {_name(entry): entry.dumps()}, _records(entry, entry.reports())
        ):
            plant.schedule.keep(entry)
            self._spool.vault.update(dict.fromkeys(map(_name, plant.schedule.forget_old())))
            _log(entry, entry.reports())
        else:
            self._refuse(
                Entry(instruction, now_ms, "the gateway could not store it; check its disk")
            )

    def enable(self, enablement: Enablement) -> None:
        if plant := self._plants.get(enablement.facility):
            plant.enabler.receive(enablement)
        else:
            self._spool.save(
                notices=[rejection(enablement, _NO_SETPOINT, self._time.reported_ms())]
            )

    def enabled(self) -> list[str]:
        return [code for code, plant in self._plants.items() if plant.enabler.coming()]

    def enablement(self, code: str) -> EnablementStatus | None:
        return plant.enabler.status() if (plant := self._plants.get(code)) else None

    def see(self, code: str, sample: Sample, remote: Reading | None) -> bool:
        """Take in a poll, and say whether there is now anything to write."""
        if (plant := self._plants.get(code)) is None:
            return False
        plant.see(sample, remote)
        in_force = plant.schedule.in_force(self._time.now_ms())
        return bool(plant.watchdog or in_force or plant.enabler.has_work)

    async def act(self, code: str) -> None:
        """Move a facility's setpoint one poll along the instruction in force, and see to LFAS."""
        plant = self._plants[code]
        if entry := plant.schedule.in_force(self._time.now_ms()):
            if plant.remote:
                await self._follow(code, plant)
            else:
                self._stand_by(code, plant, entry)
        if plant.enabler.has_work:
            await plant.enabler.act(lambda: Conditions(plant.why_not_remote, plant.auxiliary_kw))
        if plant.watchdog:
            try:
                await plant.watchdog.feed()
                self._troubles.clear(f"{code} watchdog")
            except DeviceError as error:
                self._troubles.note(f"{code} watchdog", str(error))

    def status(self, code: str) -> InstructionStatus | None:
        plant = self._plants.get(code)
        if plant is None or (entry := plant.schedule.in_force(self._time.now_ms())) is None:
            return None
        instruction = entry.instruction
        # Local control that has ended is no longer the state of things.
        reports = (replace(entry, held_ms=None) if plant.remote else entry).reports()
        return {
            "number": instruction.number,
            "start": format_time(instruction.start_ms),
            "target_mw": None if instruction.release else instruction.target_kw / 1000,
            "state": _state(reports[-1]),
        }

    def _stand_by(self, code: str, plant: _Plant, entry: Entry) -> None:
        plant.actuator.follower.let_go()
        self._troubles.note(f"{code} setpoint_mw", f"not written: {plant.why_not_remote}")
        if entry.held_ms is None and plant.held_from(entry):
            self._advance(plant, entry, entry.held(self._time.reported_ms(), plant.sent_out_kw))

    async def _follow(self, code: str, plant: _Plant) -> None:
        subject = f"{code} setpoint_mw"
        try:
            found = await plant.actuator.read()
            # Chosen after the read, during which a newer instruction or poll may have come.
            entry = plant.schedule.in_force(self._time.now_ms())
            if entry is None or not plant.remote:
                return
            measured_kw = None if plant.auxiliary_kw is None else plant.measured_kw
            pause = await plant.actuator.follow(plant.goal(entry), found, measured_kw)
        except (DeviceError, BadValueError) as error:
            self._troubles.note(subject, str(error))
            return
        tripped = plant.actuator.follower.tripped
        if tripped != (f"{_TRIPPED}{code}" in self._spool.vault.items):
            self._spool.save({f"{_TRIPPED}{code}": b"" if tripped else None})
        if pause is Pause.SETTLING:
            self._troubles.note_first(subject, pause.value)
        elif pause is not None:
            self._troubles.note(subject, pause.value)
        elif tripped:
            self._troubles.note(
                subject, "output fell suddenly, so the setpoint waits for the plant"
            )
        else:
            self._troubles.clear(subject)
        if pause is None and entry.applied_ms is None:
            self._advance(plant, entry, entry.applied(self._time.reported_ms()))

    def _advance(self, plant: _Plant, before: Entry, after: Entry) -> None:
        news = [report for report in after.reports() if report not in before.reports()]
        self._spool.save({_name(after): after.dumps()}, _records(after, news))
        plant.schedule.keep(after)
        _log(after, news)

    def _refuse(self, entry: Entry) -> None:
        self._spool.save(notices=_records(entry, entry.reports()))
        _log(entry, entry.reports())


def _name(entry: Entry) -> str:
    instruction = entry.instruction
    return f"{_INSTRUCTION}{instruction.term}/{instruction.number}/{instruction.facility}"


def _records(entry: Entry, reports: list[InstructionReport]) -> list[Record]:
    return [Record(facility=entry.instruction.facility, report=report) for report in reports]


def _state(report: InstructionReport) -> str:
    return InstructionReport.State.Name(report.state).lower().replace("_", " ")


def _log(entry: Entry, reports: list[InstructionReport]) -> None:
    instruction = entry.instruction
    aim = "release" if instruction.release else f"{format_mw(instruction.target_kw)} MW"
    for report in reports:
        news = f"{_state(report)}: {report.reason}" if report.reason else _state(report)
        log.info("%s instruction %d (%s): %s", instruction.facility, instruction.number, aim, news)
