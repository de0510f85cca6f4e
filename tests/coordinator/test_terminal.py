from decimal import Decimal

import pytest

from coordinator import terminal


@pytest.mark.parametrize("width", range(30, 130, 7))
def test_no_width_of_terminal_crops_a_number(monkeypatch, capsys, width):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", str(width))
    numbers = [Decimal(f"{n}1.{n}05") for n in range(1, 7)]
    names = ["from", "reason", *(f"backup_down_{n}_mw" for n in range(6))]
    terminal.show(
        terminal.table("T", names, [["2026-03-02 10:00", "some long text " * 3, *numbers]])
    )
    shown = capsys.readouterr().out
    assert [number for number in numbers if str(number) not in shown] == []
