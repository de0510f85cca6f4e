"""Storing samples, together with the summaries that they complete."""

from collections.abc import Mapping

from edge_agent.spool import Spool
from edge_agent.summary import add_reading
from wem_proto.edge_pb2 import Record, Sample


class Recorder:
    def __init__(self, spool: Spool, poll_ms: int) -> None:
        self._spool = spool
        self._poll_ms = poll_ms
        self._tallies = spool.tallies()

    def record(self, samples: Mapping[str, Sample]) -> None:
        """One transaction, so that after a crash each sample is counted exactly once."""
        results = {
            code: add_reading(
                self._tallies.get(code), sample.time_ms, sent_out_kw(sample), self._poll_ms
            )
            for code, sample in samples.items()
        }
        ends_an_interval = any(summary is not None for _, summary in results.values())
        with self._spool.transaction(flush=ends_an_interval):
            for code, (tally, summary) in results.items():
                self._spool.append(Record(facility=code, sample=samples[code]))
                self._spool.save_tally(code, tally)
                if summary is not None:
                    self._spool.append(Record(facility=code, summary=summary))
        self._tallies.update((code, tally) for code, (tally, _) in results.items())


def sent_out_kw(sample: Sample) -> int | None:
    return sample.sent_out_kw if sample.HasField("sent_out_kw") else None
