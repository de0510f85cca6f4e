"""The results of `wem run` as one HTML file, which needs nothing else."""

from decimal import Decimal
from pathlib import Path

from markupsafe import Markup

from coordinator.case import layouts
from coordinator.case.model import Case
from coordinator.folders.run import RunSummary
from coordinator.live.reports import section
from coordinator.live.trading.merit_orders import MeritOrders, supply_curve
from coordinator.sections import records
from coordinator.tables.files import read_file
from coordinator.tables.problems import Problems
from coordinator.tables.table import Layout
from coordinator.web import charts, rendering
from coordinator.web.charts import Figure, Row
from wem_proto.market_time import format_time, from_datetime, to_datetime


def _rows(results: Path, layout: Layout) -> list[Row]:
    if not (results / layout.file).exists():
        return []
    table = read_file(layout, results / layout.file, Problems())
    return records(section(layout.name, " ".join(layout.fields), table.rows()))


def _peak_curve(case: Case) -> tuple[str | None, Figure | None]:
    """For the interval with the highest forecast demand."""
    if not len(demand := case[layouts.DEMAND]):
        return None, None
    t = int(demand["interval_ms"][demand["rdq_kw"].argmax()])
    orders = MeritOrders(case.without(layouts.SCADA).with_tables(demand.between(t, t + 1)), [t])
    steps = records(supply_curve(orders.ranked[t]))
    return format_time(t), charts.supply_curve(steps, Decimal(orders.rdq_kw[t]).scaleb(-3))


def html(name: str, case: Case, results: Path, summary: RunSummary) -> str:
    settled, forecast = _rows(results, layouts.PRICES), _rows(results, layouts.FORECAST)
    official = [{"interval": t.isoformat(), "price": p} for t, p in summary.official_prices.items()]
    times_ms = [from_datetime(t) for t in (*summary.prices, *summary.forecast_prices)]
    peak, curve = _peak_curve(case)
    code = {
        n: Markup(rendering.static(n).decode().replace("</script", "<\\/script"))
        for n in rendering.STATIC
    }
    return rendering.render(
        "report",
        name=name,
        span=[to_datetime(pick(times_ms)).isoformat() for pick in (min, max) if times_ms],
        summary=summary,
        totals={participant: vars(total) for participant, total in summary.totals.items()},
        price_chart=charts.prices(settled, forecast, official=official),
        demand_chart=charts.demand(settled, forecast),
        peak=peak,
        curve=curve,
        code=code,
    )
