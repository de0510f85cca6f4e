"""The coordinator's log on standard error: one line for each record, whatever text is in it."""

import json
import logging

from opentelemetry import trace

from wem_proto.clock import Clock
from wem_proto.market_time import format_precise_time


class LineFormatter(logging.Formatter):
    def __init__(self, clock: Clock, as_json: bool) -> None:
        super().__init__()
        self._clock, self._as_json = clock, as_json

    def format(self, record: logging.LogRecord) -> str:
        fields = {
            "time": format_precise_time(self._clock.now_ms()),
            "level": record.levelname,
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            fields["exception"] = self.formatException(record.exc_info)
        if (span := trace.get_current_span().get_span_context()).is_valid:
            fields["trace_id"] = trace.format_trace_id(span.trace_id)
            fields["span_id"] = trace.format_span_id(span.span_id)
        if self._as_json:
            return json.dumps(fields)
        line = " ".join(fields[k] for k in ("time", "level", "message", "exception") if k in fields)
        return "".join(c if c.isprintable() else repr(c)[1:-1] for c in line)


def log_to_stderr(clock: Clock, as_json: bool) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(LineFormatter(clock, as_json))
    logging.basicConfig(level=logging.INFO, handlers=[handler])
    logging.captureWarnings(True)
