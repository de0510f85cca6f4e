import json

import numpy as np
import pytest

from coordinator.cli import load_study
from coordinator.rules.forecasts import load, output, scoring
from coordinator.rules.forecasts.load import Method
from tests.coordinator.live.harness import at
from tests.support import run
from wem_proto.errors import InputError
from wem_proto.market_time import INTERVAL_MS, format_time

START = at("08:00")


def times(count, first=0):
    return START + INTERVAL_MS * np.arange(first, first + count)


def daily_kw(intervals_ms):
    return np.rint(2e6 + 5e5 * np.sin(intervals_ms // INTERVAL_MS % 48 / 48 * 2 * np.pi)).astype(
        int
    )


def noisy(count, seed):
    noise = np.convolve(np.random.default_rng(seed).normal(0, 0.004, count), np.ones(12))[:count]
    return times(count), np.rint(daily_kw(times(count)) * np.exp(noise)).astype(int)


def after(intervals_ms, rdq_kw, count):
    return load.forecast(
        intervals_ms, rdq_kw, intervals_ms[-1] + INTERVAL_MS * np.arange(1, count + 1)
    )


def spoilt(count, seed):
    """With zeros, spikes either way, short gaps, and a gap of two days."""
    rng, (intervals_ms, rdq_kw) = np.random.default_rng(seed), noisy(count, seed)
    rdq_kw = rdq_kw * rng.choice([1, 0, 40, 0.01], count, p=[0.97, 0.01, 0.01, 0.01])
    kept = rng.random(count) > 0.05
    kept[300:396] = False
    return intervals_ms[kept], rdq_kw[kept].astype(int)


@pytest.mark.parametrize("lead", [1, 2, 48, 61])
def test_a_backtest_is_what_the_history_cut_short_gives(lead):
    intervals_ms, rdq_kw = spoilt(700, seed=lead)
    intervals_ms[-70:] += 70 * 48 * INTERVAL_MS  # a gap after which the history starts afresh
    wanted_ms = intervals_ms[intervals_ms >= intervals_ms[0] + lead * INTERVAL_MS][::9]
    made = load.backtest(intervals_ms, rdq_kw, wanted_ms, lead)
    assert {each.method for each in made} == set(Method)
    assert [each.interval_ms for each in made] == wanted_ms.tolist()
    for each in made:
        known = intervals_ms <= each.interval_ms - lead * INTERVAL_MS
        wanted = np.array([each.interval_ms])
        assert load.forecast(intervals_ms[known], rdq_kw[known], wanted) == [each]


@pytest.mark.parametrize(
    ("count", "method"),
    [(1, "persistence"), (47, "persistence"), (48, "daily_shape"), (480, "regression")],
)
def test_the_method_grows_with_the_history(count, method):
    made = after(times(count), daily_kw(times(count)), 60)
    assert {each.method for each in made} == {method}
    repeated_kw = daily_kw(times(60, count) if count >= 48 else times(1, count - 1).repeat(60))
    assert [each.rdq_kw for each in made] == pytest.approx(repeated_kw, rel=0.001)


@pytest.mark.parametrize("seed", range(4))
def test_bad_readings_give_no_wild_forecast(seed):
    intervals_ms, rdq_kw = spoilt(600, seed)
    for lead in (2, 50):
        made = load.backtest(intervals_ms, rdq_kw, intervals_ms[110::4], lead)
        kws = np.array([each.rdq_kw for each in made])
        assert abs(kws / daily_kw(intervals_ms[110::4]) - 1).max() < 0.15


def test_a_spike_is_passed_over_but_a_lasting_step_is_followed():
    intervals_ms, rdq_kw = noisy(480, seed=0)
    usual_kw = after(intervals_ms, rdq_kw, 1)[0].rdq_kw
    for rows, times_usual in ((1, 1), (6, 1.5)):
        stepped_kw = np.concatenate([rdq_kw[:-rows], rdq_kw[-rows:] * 3 // 2])
        [made] = after(intervals_ms, stepped_kw, 1)
        assert made.rdq_kw == pytest.approx(usual_kw * times_usual, rel=0.05)
    assert after(times(4), np.array([100, 101, 102, 9000]), 1)[0].rdq_kw == 102
    assert after(times(3), np.array([100, 0, 0]), 1)[0].rdq_kw == 100
    assert after(times(99), np.zeros(99, int), 1)[0].rdq_kw == 0


def test_the_baseline_uses_nothing_after_its_origin():
    actual_kw = dict(zip(times(200).tolist(), (n * n for n in range(200)), strict=True))
    t = int(times(1, 199)[0])
    assert scoring.baseline_kw(actual_kw, t, 2) == 197**2 + 151**2 - 149**2
    assert scoring.baseline_kw(actual_kw, t, 49) == 150**2 + 103**2 - 54**2


def test_it_beats_the_baseline_on_published_load(reference_data):
    path = reference_data / "public-data/total-generation-2021-jan-aug.csv"
    intervals_ms, rdq_kw = load_study.read_history(path)
    made = load.backtest(intervals_ms, rdq_kw, intervals_ms[90 * 48 :: 25], 2)
    found = scoring.score(dict(zip(intervals_ms.tolist(), rdq_kw.tolist(), strict=True)), made, 2)
    assert found.error_percent < 0.7 * found.baseline_percent


def test_the_sun_keeps_its_shape_and_the_wind_fades_to_its_mean():
    sun_kw = np.maximum(0, daily_kw(times(250)) - 2_000_000) // 10
    sun_kw[-1] //= 2  # a cloud
    made = output.forecast_kw(times(250), sun_kw, times(96, 250), 45_000)
    clear_kw = np.clip(daily_kw(times(96, 250)) - 2_000_000, 0, 450_000) // 10
    assert (made[clear_kw == 0] == 0).all()
    assert made[0] < 0.7 * clear_kw[0]
    assert abs(made - clear_kw)[48:].max() < 5000 <= made.max() <= 45_000
    wind_kw = np.random.default_rng(1).integers(0, 40_000, 480)
    wind_kw[-1] = 70_000
    made = output.forecast_kw(times(480), wind_kw, times(96, 480), 60_000)
    assert 55_000 < made[0] < 60_000
    assert made[-10:] == pytest.approx(20_000, abs=4000)
    assert output.forecast_kw(times(2), np.array([9, -5]), times(2, 2), 10).tolist() == [0, 0]


def test_the_command_forecasts_and_backtests_unsorted_rows(tmp_path, capsys):
    intervals_ms, rdq_kw = noisy(300, seed=0)
    rows = [f"{format_time(int(t))},{kw / 1000}" for t, kw in zip(*noisy(300, 0), strict=True)]
    whole, cut = tmp_path / "whole.csv", tmp_path / "cut.txt"
    whole.write_text("\n".join(["interval,rdq_mw", *reversed(rows)]))
    cut.write_text("\n".join(["interval,rdq_mw", *rows[:-2]]))
    first_ms = int(intervals_ms[-3])
    options = "--intervals", "2", "--backtest-from", format_time(first_ms), "--json"
    done = run("wem", "load-forecast", whole, *options)
    assert (done.returncode, done.stderr) == (0, "wem: note: Method: regression for 3.\n")
    load_study.run(cut, 2, None, as_json=True)
    last = json.loads(capsys.readouterr().out)[-1]
    assert last == json.loads(done.stdout)[-1]
    assert last == {
        "interval": format_time(int(intervals_ms[-1])),
        "rdq_mw": pytest.approx(rdq_kw[-1] / 1000, rel=0.05),
    }
    load_study.run(whole, 2, first_ms, as_json=False)
    assert "Mean absolute percentage error" in capsys.readouterr().out

    for lead, from_ms, message in (
        (0, None, "from 1 to 336"),
        (2, START, "Give 2026-03-02T09:00"),
        (2, START * 2, "no row is that late"),
    ):
        with pytest.raises(InputError, match=message):
            load_study.run(whole, lead, from_ms, as_json=True)
    for text, message in (("", "no rows"), ("2026-03-02 08:00,-1", "cut.txt, row 2, column rdq")):
        cut.write_text(f"interval,rdq_mw\n{text}")
        with pytest.raises(InputError, match=message):
            load_study.run(cut, 1, None, as_json=True)
