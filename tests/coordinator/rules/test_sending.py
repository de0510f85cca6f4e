import pytest

from coordinator.rules import sending
from coordinator.tables.times import parse_time, parse_trading_day
from wem_proto.market_time import DAY_MS, format_time


@pytest.mark.parametrize(
    ("day", "due"),
    [
        ("2026-03-03", "2026-03-04"),
        ("2026-03-06", "2026-03-09"),  # a weekend, then a holiday in the east alone
        ("2026-02-27", "2026-03-03"),  # a weekend, then Labour Day in the west
        ("2026-04-02", "2026-04-07"),  # Easter
        ("2026-12-24", "2026-12-29"),  # Boxing Day is kept on the Monday
        ("2026-12-31", "2027-01-04"),
    ],
)
def test_data_is_due_at_noon_on_the_next_business_day(day, due):
    day_ms = parse_trading_day(day)
    for time_ms in (day_ms, day_ms + DAY_MS - 1):
        assert format_time(sending.due_ms(time_ms)) == f"{due}T12:00:00+08:00"


def test_the_next_look_for_overdue_days_is_at_twenty_past_twelve():
    alert_ms = parse_time("2026-03-03 12:20")
    assert sending.next_alert_ms(alert_ms - 1) == alert_ms
    assert sending.next_alert_ms(alert_ms) == alert_ms + DAY_MS
