"""Summaries and excursions from the log of samples. No I/O.

Its state is saved with the position that it has reached, so the same samples always give the same
records, whether they are taken as they are polled or read back later.
"""

import json

from edge_agent.excursions import Open, add_frequency
from edge_agent.summary import Tally, add_reading
from wem_proto.edge_pb2 import Record


class Digest:
    def __init__(self, poll_ms: int, saved: bytes | None) -> None:
        state = json.loads(saved or b"{}")
        self.position: int = state.get("position", 0)
        self._poll_ms = poll_ms
        self._tallies = {code: Tally(*each) for code, each in state.get("tallies", {}).items()}
        self._excursions: dict[str, Open | None] = {
            code: each and Open(*each) for code, each in state.get("excursions", {}).items()
        }

    def dumps(self) -> bytes:
        state = {
            "position": self.position,
            "tallies": self._tallies,
            "excursions": self._excursions,
        }
        return json.dumps(state).encode()

    def take(self, record: Record) -> list[Record]:
        code, sample = record.facility, record.sample
        if sample.time_unknown:
            return []
        sent_out_kw = sample.sent_out_kw if sample.HasField("sent_out_kw") else None
        self._tallies[code], summary = add_reading(
            self._tallies.get(code), sample.time_ms, sent_out_kw, self._poll_ms
        )
        frequency = sample.frequency_millihertz if sample.HasField("frequency_millihertz") else None
        self._excursions[code], excursions = add_frequency(
            self._excursions.get(code), sample.time_ms, frequency, self._poll_ms
        )
        records = [Record(facility=code, excursion=each) for each in excursions]
        return records if summary is None else [*records, Record(facility=code, summary=summary)]
