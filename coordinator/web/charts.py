"""Plotly figures, as plain data. They hold no user's text, since Plotly reads text as markup."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from typing import Any

Row = dict[str, Any]
Figure = dict[str, Any]
_INK, _MID, _PALE = "#1c2228", "#66707a", "rgba(102, 112, 122, 0.22)"
_INTERVAL = timedelta(minutes=30)
_TIME = {
    "type": "date",
    "title": {"text": "Market time (UTC+8)"},
    "hoverformat": "%-d %b %H:%M",
    "tickformatstops": [
        {"dtickrange": [None, 86_399_999], "value": "%H:%M\n%-d %b"},
        {"dtickrange": [86_400_000, None], "value": "%-d %b\n%Y"},
    ],
}


def _local(text: str) -> datetime:
    """Without its offset, so that a browser anywhere shows market time."""
    return datetime.fromisoformat(text).replace(tzinfo=None)


def _runs(rows: Sequence[Row], field: str) -> Iterator[list[tuple[datetime, float]]]:
    """Adjacent intervals, each run with a last point at its end. A gap is never bridged."""
    run: list[tuple[datetime, float]] = []
    for row in (*(row for row in rows if row[field] is not None), None):
        start = _local(row["interval"]) if row else None
        if run and start != run[-1][0] + _INTERVAL:
            yield [*run, (run[-1][0] + _INTERVAL, run[-1][1])]
            run = []
        if row and start:
            run.append((start, float(row[field])))


def _trace(name: str, points: Sequence[tuple[Any, Any] | None], **line: Any) -> Figure:
    x, y = ([point and point[n] for point in points] for n in (0, 1))
    x = [str(each) if isinstance(each, datetime) else each for each in x]
    y = [None if each is None else float(each) for each in y]
    return {
        "name": name,
        "x": x,
        "y": y,
        "mode": "lines",
        "line": {"color": _INK, "width": 2} | line,
    }


def _steps(name: str, rows: Sequence[Row], field: str, **line: Any) -> Figure:
    points = [point for run in _runs(rows, field) for point in (*run, None)]
    return _trace(name, points, shape="hv", **line)


def _band(name: str, outlines: Sequence[Sequence[tuple[Any, Any]]]) -> Figure:
    points = [point for outline in outlines for point in (*outline, None)]
    return _trace(name, points, width=0) | {
        "fill": "toself",
        "fillcolor": _PALE,
        "hoverinfo": "skip",
    }


def _corners(run: list[tuple[datetime, float]]) -> list[tuple[datetime, float]]:
    return [corner for start, y in run[:-1] for corner in ((start, y), (start + _INTERVAL, y))]


def _figure(traces: list[Figure], x: Figure, y: Figure, now: str | None = None) -> Figure | None:
    """None if there is nothing to draw."""
    if not (traces := [trace for trace in traces if any(each is not None for each in trace["y"])]):
        return None
    axis = {"gridcolor": "#e6e9ec", "zerolinecolor": "#c5cbd1", "automargin": True}
    layout: Figure = {
        "xaxis": axis | x,
        "yaxis": axis | y,
        "margin": {"l": 10, "r": 14, "t": 30, "b": 10},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": _INK},
        "showlegend": True,
        "legend": {
            "orientation": "h",
            "x": 0,
            "y": 1.01,
            "yanchor": "bottom",
            "traceorder": "normal",
        },
        "hovermode": "x unified",
        "uirevision": "kept",  # so that an update does not undo a zoom
    }
    if now:
        at = {"x0": now[:16], "x1": now[:16], "y0": 0, "y1": 1, "yref": "paper", "type": "line"}
        label = {
            "text": " now",
            "textposition": "start",
            "xanchor": "left",
            "yanchor": "bottom",
            "textangle": 0,
        }
        layout["shapes"] = [at | {"line": {"color": _MID, "width": 1}, "label": label}]
    return {"data": traces, "layout": layout}


def _axis(title: str, decimals: int, **more: Any) -> Figure:
    return {"title": {"text": title}, "hoverformat": f",.{decimals}f", **more}


def prices(
    settled: Sequence[Row],
    forecast: Sequence[Row],
    now: str | None = None,
    official: Sequence[Row] = (),
) -> Figure | None:
    lows, highs = (_runs(forecast, field) for field in ("price_low", "price_high"))
    band = [_corners(low) + _corners(high)[::-1] for low, high in zip(lows, highs, strict=True)]
    traces = [
        _steps("Balancing Price", settled, "price"),
        _steps("Forecast", forecast, "price", dash="dot"),
        _band("At 1% less or more demand", band),
        _steps("Official", official, "price", color=_MID, dash="dash"),
    ]
    return _figure(traces, _TIME, _axis("$/MWh", 2), now)


def demand(
    settled: Sequence[Row], forecast: Sequence[Row], now: str | None = None
) -> Figure | None:
    traces = [
        _steps("Demand", settled, "rdq_mw"),
        _steps("Demand forecast", forecast, "rdq_mw", dash="dot"),
        _steps("Non-scheduled", settled, "non_scheduled_mw", color=_MID, width=4),
        _steps("Non-scheduled forecast", forecast, "non_scheduled_mw", color=_MID, dash="dash"),
    ]
    return _figure(traces, _TIME, _axis("MW", 1, rangemode="tozero"), now)


def supply_curve(steps: Sequence[Row], demand_mw: Any) -> Figure | None:
    points = [(float(row["total_mw"] - row["quantity_mw"]), row["price"]) for row in steps]
    points += [(float(row["total_mw"]), row["price"]) for row in steps[-1:]]
    traces, y = [_trace("Offered", points, shape="hv")], _axis("$/MWh", 2)
    if steps and demand_mw is not None:
        ends = [(float(demand_mw), steps[n]["price"]) for n in (0, -1)]
        name = f"Forecast demand, {demand_mw:,.0f} MW"
        traces.append(_trace(name, ends, color=_MID, dash="dot", width=3) | {"hoverinfo": "skip"})
    return _figure(traces, _axis("MW offered, in total", 1, rangemode="tozero"), y)


def output(history: Sequence[Row], span: Sequence[str], is_load: bool) -> Figure | None:
    outlines: list[list[Row]] = [[]]
    for row in history:
        if row["tolerance_mw"] is None:
            outlines.append([])
        else:
            outlines[-1].append(row)
    band = [
        [
            (_local(row["time"]), row["path_mw"] + side * (row["tolerance_mw"] + row[lfas]))
            for side, lfas in ((-1, "lfas_down_mw"), (1, "lfas_up_mw"))
            for row in rows[::-side]
        ]
        for rows in outlines
        if rows
    ]
    measured, path = (
        [(_local(r["time"]), r[field]) for r in history] for field in ("output_mw", "path_mw")
    )
    traces = [
        _trace("Consumption" if is_load else "Output", measured),
        _trace("Instructed path", path, color=_MID, dash="dash"),
        _band("Tolerance, with any LFAS", band),
    ]
    x = _TIME | {"hoverformat": "%H:%M:%S", "range": [str(_local(each)) for each in span]}
    return _figure(traces, x, _axis("MW consumed" if is_load else "MW sent out", 3))
