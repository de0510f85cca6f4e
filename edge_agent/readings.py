"""Readings, and the sample that one poll of a facility makes."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

from edge_agent.registers import thousandths
from edge_agent.status import PointStatus
from wem_proto.edge_pb2 import Sample
from wem_proto.units import MAX_KW


@dataclass(frozen=True, slots=True)
class Bad:
    reason: str


# An exact value in the point's own unit, or why there is none.
Reading = Fraction | Bad


def described(reading: Reading) -> PointStatus:
    if isinstance(reading, Bad):
        return {"value": None, "quality": "bad", "reason": reading.reason}
    return {"value": float(reading), "quality": "good"}


def make_sample(time_ms: int, readings: Mapping[str, Reading]) -> Sample:
    """The readings are those of every measured point, named as in the site file."""
    sample = Sample(
        time_ms=time_ms,
        terminal_kw=_thousandths(readings.get("terminal_mw")),
        sent_out_kw=_thousandths(_sent_out_mw(readings)),
        frequency_millihertz=_thousandths(readings.get("frequency_hz")),
        wind_speed_mm_per_s=_thousandths(readings.get("wind_speed_m_per_s")),
    )
    for point, reading in readings.items():
        if isinstance(reading, Bad):
            sample.faults.add(point=point, reason=reading.reason)
        elif point.startswith("loads."):
            sample.load_kw[point.removeprefix("loads.")] = thousandths(reading)
        elif point.startswith("turbines_"):
            if reading < 0 or reading.denominator != 1:
                sample.faults.add(point=point, reason=f"{float(reading):g} is not a count")
            else:
                setattr(sample, point, int(reading))
    if abs(sample.sent_out_kw) > MAX_KW:
        sample.ClearField("sent_out_kw")
        sample.faults.add(point="auxiliary_mw", reason="it puts sent-out MW beyond 100,000")
    return sample


def _sent_out_mw(readings: Mapping[str, Reading]) -> Reading | None:
    """The site file fixes the source. A bad meter is not replaced by one that measures more."""
    if "sent_out_mw" in readings:
        return readings["sent_out_mw"]
    terminal, auxiliary = readings.get("terminal_mw"), readings.get("auxiliary_mw")
    if terminal is None or auxiliary is None:
        return terminal
    if isinstance(terminal, Bad) or isinstance(auxiliary, Bad):
        return None
    return terminal - auxiliary


def _thousandths(reading: Reading | None) -> int | None:
    return None if reading is None or isinstance(reading, Bad) else thousandths(reading)
