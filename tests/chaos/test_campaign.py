"""A short campaign passes, and the checker fails when it should."""

import asyncio
from contextlib import suppress
from copy import deepcopy
from functools import partial

import pytest

from coordinator.store.schema import TABLES
from tests import postgres
from tests.chaos import checker, launcher
from tests.chaos.campaign import campaign, settlement
from tests.chaos.faults import AGENT, LEADER, Fault, Injector, plan
from tests.chaos.market import StuckError
from tests.support import until

pytestmark = [
    pytest.mark.skipif(not postgres.programs(), reason=postgres.MISSING),
    pytest.mark.xdist_group("chaos"),  # so that the imports and the short run are done once
]
SHORT_SEED = 668  # whose first 19 faults are a wide mix
LOST_REPLIES = Fault("replies lost", AGENT, 1.5)
EARLY_KW, LATE_KW = range(1101, 1111, 2), range(1201, 1211, 2)


def run(folder, script, sabotage=None):
    settings = {"speed": 120, "intervals": 12, "mount": False, "sabotage": sabotage}
    return asyncio.run(campaign(folder, script, 1, **settings))


async def instruct_through_a_deposed_leader(market):
    name = await market.whole()
    await Injector(market, print).inject([Fault("lapse", LEADER)])
    await market.instruct("N1", 1001, [name])


def was_set_to(market, kw):
    return f'"setpoint", "kw": {kw},' in (market.folder / "plants.jsonl").read_text()


async def set_by_instruction(market, targets_kw):
    """With the first target that the plant is set to, as the operator may overtake one."""
    for kw in targets_kw:
        await market.instruct("N1", kw, [await market.whole()])
        with suppress(AssertionError):
            return await until(partial(was_set_to, market, kw), kw, 3)
    raise StuckError("No instruction was followed.")


@pytest.fixture(scope="module")
def short_run(tmp_path_factory):
    async def script(market):
        injector = Injector(market, print)
        await set_by_instruction(market, EARLY_KW)
        await injector.inject([LOST_REPLIES])
        await instruct_through_a_deposed_leader(market)
        await injector.inject(plan(SHORT_SEED, 19, gap_seconds=0.6, longest_seconds=4))
        await set_by_instruction(market, LATE_KW)
        await settlement(market)

    return run(tmp_path_factory.mktemp("chaos"), script)


def test_a_short_campaign_has_no_violation(short_run):
    assert checker.violations(short_run) == {}


def test_the_checker_fails_without_deduplication(tmp_path):
    async def script(market):
        await Injector(market, print).inject([LOST_REPLIES])

    evidence = run(tmp_path, script, launcher.without_deduplication)
    found = checker.violations(evidence)
    assert any("is stored 2 times" in each for each in found["readings"])
    assert "receipt" in found["accounts"][0]


def test_the_checker_fails_without_fencing(tmp_path):
    async def script(market):
        await instruct_through_a_deposed_leader(market)
        await until(partial(was_set_to, market, 1001), "the setpoint")
        raise StuckError("There are two leaders, so no point in draining.")

    found = checker.violations(run(tmp_path, script, launcher.without_fencing))
    assert "N1 was set to 1001 kW without a committed instruction" in found["setpoints"]
    assert any("table instruction differs" in each for each in found["one_leader"])
    assert any("1001 kW, which is lost" in each for each in found["instructions"])


def alter(evidence, table, column, change):
    at = [*TABLES[table]].index(column)
    row = (rows := evidence.journal[table])[0]
    rows[0] = (*row[:at], change(row[at]), *row[at + 1 :])


def go_back_to_an_old_target(evidence):
    written = evidence.logged("N1", "setpoint")
    again = deepcopy(late := next(line for line in written if line.kw in LATE_KW))
    again.kw = next(line.kw for line in written if line.kw in EARLY_KW)
    evidence.plants.insert(evidence.plants.index(late) + 1, again)


def commit_everything_late(evidence):
    evidence.entries[1:] = [
        each._replace(committed_ms=each.committed_ms + 5000) for each in evidence.entries[1:]
    ]


def keep_one_leader(evidence):
    evidence.entries = [each._replace(holder="one") for each in evidence.entries]


def return_to_an_old_epoch(evidence):
    evidence.entries[-1] = evidence.entries[-1]._replace(epoch=1)


@pytest.mark.parametrize(
    ("check", "words", "spoil"),
    [
        ("readings", "is lost", lambda e: e.journal["sample"].pop(0)),
        ("readings", "never served", lambda e: alter(e, "sample", "sent_out_kw", lambda n: n + 5)),
        ("readings", "wrong time", lambda e: alter(e, "sample", "time_ms", lambda n: n + 10**6)),
        ("setpoints", "out of order", go_back_to_an_old_target),
        ("setpoints", "without a committed", commit_everything_late),
        ("instructions", "no outcome", lambda e: e.journal["instruction_event"].clear()),
        ("one_leader", "deposed", return_to_an_old_epoch),
        ("one_leader", "differs", lambda e: e.stores["b"]["sample"].pop()),
        ("accounts", "sum to 1", lambda e: alter(e, "statements", "total_cents", lambda n: n + 1)),
        ("substance", "no intervals settled", lambda e: e.journal["statements"].clear()),
        ("substance", "no instructions applied", lambda e: e.journal["instruction_event"].clear()),
        ("substance", "no changes of leader", keep_one_leader),
    ],
)
def test_the_checker_sees_spoilt_evidence(short_run, check, words, spoil):
    spoil(evidence := deepcopy(short_run))
    assert any(words in each for each in getattr(checker, check)(evidence))


def test_a_seed_fixes_the_plan():
    assert plan(1, 200) == plan(1, 200) != plan(2, 200)
