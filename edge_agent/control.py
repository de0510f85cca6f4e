"""Taking instructions, and moving setpoints along them."""

from collections.abc import Mapping
from fractions import Fraction

from edge_agent.devices import Point
from edge_agent.log import Troubles, log
from edge_agent.modbus import Connection, DeviceError
from edge_agent.ramp import Content, Follower, Goal, Pause
from edge_agent.reader import Plan
from edge_agent.registers import BadValueError
from edge_agent.schedule import Entry, Schedule, ramp_kw_per_min, target_kw
from edge_agent.site import Limits, Site
from edge_agent.spool import Spool
from wem_proto.clock import Clock
from wem_proto.edge_pb2 import Instruction, InstructionReport, Record
from wem_proto.units import format_mw


class Actuator:
    """One facility's setpoint register."""

    def __init__(
        self, connection: Connection, point: Point, limits: Limits, poll_ms: int, clock: Clock
    ) -> None:
        self._connection = connection
        self._point = point
        self._plan = Plan([point])
        self._limits = limits
        self._clock = clock
        self._follower = Follower(limits.max_kw, poll_ms)

    async def read(self) -> Content:
        return self._plan.extract(0, await self._plan.fetch(self._connection))

    async def follow(self, entry: Entry, found: Content, measured_kw: int | None) -> Pause | None:
        """Take one step. Returns None once the register is known to hold the setpoint."""
        instruction, limits, follower = entry.instruction, self._limits, self._follower
        goal = Goal(
            entry.rank, target_kw(instruction, limits), ramp_kw_per_min(instruction, limits)
        )
        setpoint_kw = follower.next_kw(goal, found, measured_kw, self._clock.steady_ms())
        if isinstance(setpoint_kw, Pause):
            return setpoint_kw
        content = self._encode(setpoint_kw, scale_factor_word=found[1])
        if content != found or not follower.confirmed:
            follower.writing(found, content, self._clock.steady_ms())
            await self._connection.write(self._point.address, content[0])
            follower.read_back(await self.read())
        return None if follower.confirmed else Pause.SETTLING

    def _encode(self, setpoint_kw: int, scale_factor_word: int) -> Content:
        most = Fraction(self._limits.max_kw, 1000)
        try:
            words = self._point.codec.encode(
                Fraction(setpoint_kw, 1000), scale_factor_word, most=most
            )
        except BadValueError:
            # The ramp must not run on ahead of a register that cannot follow it.
            self._follower.stall()
            raise
        return words, scale_factor_word


class Control:
    def __init__(
        self, site: Site, connections: Mapping[str, Connection], spool: Spool, clock: Clock
    ) -> None:
        self._spool = spool
        self._clock = clock
        self._troubles = Troubles()
        self._schedules: dict[str, Schedule] = {}
        self._actuators: dict[str, Actuator] = {}
        for code, facility in site.facilities.items():
            if (point := facility.setpoint_mw) and (limits := facility.limits):
                self._schedules[code] = Schedule(limits, spool.entries(code))
                self._actuators[code] = Actuator(
                    connections[point.device], point, limits, site.poll_ms, clock
                )

    def receive(self, instruction: Instruction) -> None:
        """Store the instruction and its answer in one transaction, so neither exists alone."""
        now_ms = self._clock.now_ms()
        schedule = self._schedules.get(instruction.facility)
        if schedule is None:
            entry = Entry(instruction, now_ms, "this site has no setpoint for the facility")
            with self._spool.transaction(flush=True):
                self._report(entry, entry.reports())
        else:
            entry = schedule.judge(instruction, now_ms)
            is_repeat = schedule.find(entry.rank) is not None
            self._store(schedule, entry, entry.reports())
            if is_repeat:
                return
        _log(entry, entry.reports())

    def has_work(self, code: str) -> bool:
        schedule = self._schedules.get(code)
        return schedule is not None and schedule.in_force(self._clock.now_ms()) is not None

    async def act(self, code: str, measured_kw: int | None) -> None:
        """Move a facility's setpoint one poll along the instruction in force."""
        schedule, actuator = self._schedules[code], self._actuators[code]
        subject = f"{code} setpoint_mw"
        try:
            found = await actuator.read()
            # Chosen after the read, during which a newer instruction may have arrived.
            if (entry := schedule.in_force(self._clock.now_ms())) is None:
                return
            pause = await actuator.follow(entry, found, measured_kw)
        except (DeviceError, BadValueError) as error:
            self._troubles.note(subject, str(error))
            return
        if pause is Pause.SETTLING:
            self._troubles.note_first(subject, pause.value)
        elif pause is not None:
            self._troubles.note(subject, pause.value)
        else:
            self._troubles.clear(subject)
            if entry.applied_ms is None:
                applied = entry.applied(self._clock.now_ms())
                news = applied.reports()[len(entry.reports()) :]
                self._store(schedule, applied, news)
                _log(applied, news)

    def _store(self, schedule: Schedule, entry: Entry, reports: list[InstructionReport]) -> None:
        with self._spool.transaction(flush=True):
            self._spool.save_entry(entry)
            self._report(entry, reports)
            for old in schedule.forget_old():
                self._spool.delete_entry(old)
        schedule.keep(entry)

    def _report(self, entry: Entry, reports: list[InstructionReport]) -> None:
        for report in reports:
            self._spool.append(Record(facility=entry.instruction.facility, report=report))


def _log(entry: Entry, reports: list[InstructionReport]) -> None:
    instruction = entry.instruction
    aim = "release" if instruction.release else f"{format_mw(instruction.target_kw)} MW"
    for report in reports:
        state = InstructionReport.State.Name(report.state).lower().replace("_", " ")
        news = f"{state}: {report.reason}" if report.reason else state
        log.info("%s instruction %d (%s): %s", instruction.facility, instruction.number, aim, news)
