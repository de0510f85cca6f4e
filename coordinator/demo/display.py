"""What the demo shows: a line for each thing that happens, above a live table on a terminal."""

from datetime import datetime
from types import TracebackType
from typing import Any, Self

from rich.console import Console
from rich.live import Live

from coordinator import terminal
from coordinator.demo import island
from coordinator.demo.rig import Status

_COLUMNS = ("facility", "output_mw", "target_mw", "instruction")


def _clock_time(text: str) -> str:
    return f"{datetime.fromisoformat(text):%H:%M}"


class Display:
    def __init__(self) -> None:
        self._console = Console(markup=False, highlight=False, emoji=False, soft_wrap=False)
        self._live = Live(console=self._console, auto_refresh=False, transient=True)
        self.live = self._console.is_terminal
        self._told: set[tuple[str, str]] = set()

    def __enter__(self) -> Self:
        if self.live:
            self._live.start()
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        self._live.stop()

    def say(self, text: str) -> None:
        self._console.print(text, soft_wrap=not self._console.is_terminal)

    def say_whole(self, lines: list[str]) -> None:
        """Unwrapped, so that a link can be followed."""
        self._console.print("\n".join(lines), soft_wrap=True)

    def update(self, status: Status) -> None:
        [market] = status["market"]
        now = _clock_time(market["time"])
        for row in status["attention"]:
            if row["subject"].startswith("advisory"):
                self._once((row["subject"], ""), f"{now}  A{row['subject'][1:]}: {row['alarm']}")
            # At speed a reading may be a few steps behind, which is no news.
            elif row["subject"] not in island.PLANTS and not row["alarm"].startswith("Output is"):
                self._once(
                    (row["subject"], row["alarm"]), f"{now}  {row['subject']}: {row['alarm']}"
                )
        for call in status.get("calls", ()):
            span = f"from {_clock_time(call['from'])} to {_clock_time(call['until'])}"
            said = f"{now}  {call['facility']} is called to curtail {call['called_mw']} MW {span}"
            self._once((call["facility"], call["until"]), said)
        generators = (row for row in status["facilities"] if row["facility"] in island.PLANTS)
        taken = [row for row in generators if row["instruction"] in ("received", "applied")]
        for starts in sorted({row["target_from"] for row in taken}):
            targets = [
                f"{r['facility']} {'released' if r['target_mw'] is None else round(r['target_mw'])}"
                for r in taken
                if r["target_from"] == starts
                and self._is_new((r["facility"], f"{starts} {r['target_mw']}"))
            ]
            if targets:
                self.say(
                    f"{now}  MW targets for {_clock_time(starts)} accepted: {', '.join(targets)}"
                )
        if settled := market["last_settled"]:
            self._once(
                ("settled", settled),
                f"{now}  Interval {_clock_time(settled)} settled at ${market['last_price']}/MWh",
            )
        title = f"Market time {now}"
        if (price := market["forecast_price"]) is not None:
            title += f", forecast {market['forecast_rdq_mw']:.0f} MW at ${price}/MWh"
        rows = ([row[name] for name in _COLUMNS] for row in status["facilities"])
        self._live.update(terminal.table(title, _COLUMNS, rows), refresh=self._live.is_started)

    def foretell(self, status: Status, advisories: list[dict[str, Any]]) -> None:
        now = _clock_time(status["market"][0]["time"])
        for row in advisories:
            subject = f"advisory {row['number']} ({row['type']})"
            said = f"From {_clock_time(row['from'])}: {row['text']} {row['detail'] or ''}".strip()
            self._once((subject, ""), f"{now}  A{subject[1:]}: {said}")

    def announce(self, status: Status, news: str) -> None:
        self.say(f"{_clock_time(status['market'][0]['time'])}  >> {news}")

    def _once(self, event: tuple[str, str], text: str) -> None:
        if self._is_new(event):
            self.say(text)

    def _is_new(self, event: tuple[str, str]) -> bool:
        new = event not in self._told
        self._told.add(event)
        return new
