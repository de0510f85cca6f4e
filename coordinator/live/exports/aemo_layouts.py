"""A Trading Day in the layouts in which AEMO publishes the market's data."""

from collections.abc import Iterable, Iterator

from coordinator.case import layouts
from coordinator.live.exports.manifest import DataFile
from coordinator.live.exports.settlement_data import SettlementData
from coordinator.store.cases import IN_RANGE
from coordinator.tables.kinds import as_text_cell
from wem_proto.market_time import DAY_MS, INTERVAL_MS, to_datetime, trading_date
from wem_proto.units import format_scaled

_INTERVAL = "Trading Date,Interval Number,Trading Interval"
SCADA_HEADER = (
    f"{_INTERVAL},Participant Code,Facility Code,Energy Generated (MWh),EOI Quantity (MW),"
    "Extracted At"
)
SUMMARY_HEADER = (
    f"{_INTERVAL},Load Forecast (MW),Forecast As At,Scheduled Generation (MW),"
    "Non-Scheduled Generation (MW),Total Generation (MW),Final Price ($/MWh),Extracted At"
)

Line = tuple[int, list[str]]  # an interval, and the cells that follow those that name it


def aemo_files(data: SettlementData) -> dict[str, DataFile]:
    date = trading_date(data.day_ms)
    return {
        f"facility-scada-{date}.csv": _file(data, SCADA_HEADER, _scada(data)),
        f"balancing-summary-{date}.csv": _file(data, SUMMARY_HEADER, _summary(data)),
    }


def _scada(data: SettlementData) -> Iterator[Line]:
    fields = ("interval_ms", "facility", "energy_kwh", "eoi_kw")
    for t, code, *thousandths in data.settled[layouts.SCADA].rows(*fields):
        names = _text(data.meter(t, code).participant), _text(code)
        yield t, [*names, *map(_number, thousandths)]


def _summary(data: SettlementData) -> Iterator[Line]:
    published = data.snapshot.rows(
        f"""SELECT interval_ms, arg_max(rdq_kw, batch), arg_max(known_ms, batch)
        FROM {{forecast}} JOIN {{batches}} USING (batch) WHERE {IN_RANGE} GROUP BY interval_ms""",
        first=data.day_ms,
        until=data.day_ms + DAY_MS,
    )
    forecasts = {t: [_number(kw), _time(known_ms)] for t, kw, known_ms in published}
    fields = ("interval_ms", "rdq_kw", "non_scheduled_kw", "price_cents")
    for t, rdq_kw, non_scheduled_kw, cents in data.settled[layouts.PRICES].rows(*fields):
        generation = map(_number, (rdq_kw - non_scheduled_kw, non_scheduled_kw, rdq_kw))
        yield t, [*forecasts.get(t, ["", ""]), *generation, _number(cents, 2)]


def _file(data: SettlementData, header: str, rows: Iterable[Line]) -> DataFile:
    lines = [header]
    date = _text(trading_date(data.day_ms).isoformat())
    # AEMO gives it on the first row alone. The time of the last settlement keeps it repeatable.
    extracted = _text(_time(max((each.judged_ms for each in data.versions.values()), default=0)))
    for t, cells in rows:
        number = (t - data.day_ms) // INTERVAL_MS + 1
        lines.append(",".join([date, str(number), _time(t), *cells, extracted]))
        extracted = ""
    return DataFile("".join(f"{line}\n" for line in lines).encode(), len(lines) - 1)


def _text(text: str) -> str:
    return '"' + as_text_cell(text).replace('"', '""') + '"'


def _number(value: int, places: int = 3) -> str:
    return format_scaled(value, places).rstrip("0").rstrip(".")


def _time(time_ms: int) -> str:
    return f"{to_datetime(time_ms):%Y-%m-%d %H:%M:%S}"
