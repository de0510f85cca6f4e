"""Where traces and metrics go: nowhere, unless the standard variables name a collector."""

import asyncio
import logging
import os
import threading
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from opentelemetry.metrics import Meter
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.metrics.export import MetricReader, PeriodicExportingMetricReader
from opentelemetry.sdk.resources import OTELResourceDetector, Resource
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import BatchSpanProcessor
from opentelemetry.trace import Tracer

from wem_proto.errors import InputError

log = logging.getLogger(__name__)

# A collector that is down must not hold up a restart.
_LAST_EXPORT_SECONDS = 3


@asynccontextmanager
async def exporting() -> AsyncIterator[tuple[Tracer, Meter, bool]]:
    """With whether traces are exported. Even if not, their ids tie log lines together."""
    traced, measured = _wanted("TRACES"), _wanted("METRICS")
    try:
        named = Resource.create({"service.name": "wem-coordinator"})
        resource = named.merge(OTELResourceDetector().detect())
        traces = TracerProvider(resource=resource, shutdown_on_exit=False)
        if traced:
            traces.add_span_processor(_span_processor())
        readers = [_metric_reader()] if measured else []
        metrics = MeterProvider(readers, resource, shutdown_on_exit=False)
    except (ValueError, OSError) as error:
        raise InputError(f"An OTEL_ environment variable cannot be used: {error}") from error
    try:
        yield traces.get_tracer("wem"), metrics.get_meter("wem"), traced
    finally:
        if traced or measured:
            await asyncio.to_thread(_flush, traces, metrics)


def _wanted(signal: str) -> bool:
    def setting(name: str) -> str:
        own, shared = f"OTEL_EXPORTER_OTLP_{signal}_{name}", f"OTEL_EXPORTER_OTLP_{name}"
        return (os.environ.get(own) or os.environ.get(shared, "")).strip()

    exporter = os.environ.get(f"OTEL_{signal}_EXPORTER", "").strip().lower()
    disabled = os.environ.get("OTEL_SDK_DISABLED", "").strip().lower() == "true"
    if disabled or exporter == "none" or not (exporter or setting("ENDPOINT")):
        return False
    if exporter not in ("", "otlp") or setting("PROTOCOL").lower() not in ("", "grpc"):
        raise InputError(
            f"{signal.title()} are exported only as OTLP over gRPC. Unset OTEL_{signal}_EXPORTER "
            "and OTEL_EXPORTER_OTLP_PROTOCOL, and name the collector's gRPC port."
        )
    if not setting("ENDPOINT"):
        raise InputError(
            f"OTEL_{signal}_EXPORTER asks for OTLP. Name the collector in "
            "OTEL_EXPORTER_OTLP_ENDPOINT."
        )
    log.info("Exporting %s over OTLP", signal.lower())
    return True


def _span_processor() -> BatchSpanProcessor:
    from opentelemetry.exporter.otlp.proto.grpc.trace_exporter import OTLPSpanExporter

    return BatchSpanProcessor(OTLPSpanExporter())


def _metric_reader() -> MetricReader:
    from opentelemetry.exporter.otlp.proto.grpc.metric_exporter import OTLPMetricExporter

    return PeriodicExportingMetricReader(OTLPMetricExporter())


def _flush(*providers: TracerProvider | MeterProvider) -> None:
    deadline = time.monotonic() + _LAST_EXPORT_SECONDS
    threads = [threading.Thread(target=each.shutdown, daemon=True) for each in providers]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(max(0, deadline - time.monotonic()))
    if any(thread.is_alive() for thread in threads):
        log.warning("The collector did not take the last traces and metrics")
