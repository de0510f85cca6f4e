"""The properties that must hold, whatever the faults. Each check yields its violations."""

import json
from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from itertools import pairwise

from tests.chaos.layout import CAPACITY_MW, MOST_SKEW_MS, SITE_OF, SITES
from tests.postgres import PASSWORD
from wem_proto.market_time import MINUTE_MS

# A site's clock may be a second further out than the coordinator's that it was set by.
_SKEW_MS = MOST_SKEW_MS + 1000
# An agent tries a disk that was full again within this much real time.
_MENDED_MS = 6000
# So many commits by one leader show that it had time to deem an overdue instruction refused.
_AMPLE_BATCHES = 100
_ACCEPTED = {"received", "applied", "cannot_comply"}
_OUTCOMES = {*_ACCEPTED, "deemed_refused"}


def readings(evidence):
    """Each reading that a plant served is stored once and unchanged, or its loss is declared."""
    samples = evidence.rows("sample")
    for code in SITE_OF:
        served = {line.number: line for line in evidence.logged(code, "reading")}
        own = [sample for sample in samples if sample.facility == code]
        for number, count in Counter(sample.turbines_running for sample in own).items():
            if count > 1:
                yield f"{code}'s reading {number} is stored {count} times"
        for sample in own:
            line = served.get(sample.turbines_running)
            # The register holds a float32.
            if line is None or abs(line.kw - sample.sent_out_kw) > 1:
                yield f"{code} never served {sample}"
                continue
            # It has the time at which its poll began, so after the last one's reply.
            earliest_ms = served[line.number - 1].time_ms if line.number > 1 else 0
            if not earliest_ms - _SKEW_MS <= sample.time_ms <= line.time_ms + _SKEW_MS:
                yield f"{code}'s reading {line.number} is stored at the wrong time"
    for line, why in unstored(evidence):
        if why is None:
            yield f"{line.plant}'s reading {line.number} is lost"
    for site, codes in SITES.items():
        served = sum(len(evidence.logged(code, "reading")) for code in codes)
        declared = sum(each.records or 0 for each in evidence.rows("dropped") if each.site == site)
        if declared > served:
            yield f"{site} declared {declared} readings lost, of the {served} that it took"


def unstored(evidence):
    """Each reading that is not in the journal, and why if there is a reason."""
    stored = {(sample.facility, sample.turbines_running) for sample in evidence.rows("sample")}
    for site, codes in SITES.items():
        drops = [each for each in evidence.rows("dropped") if each.site == site]
        restarts = [at for name, at in evidence.notes.restarts if name == site]
        missing = []
        for code in codes:
            served = evidence.logged(code, "reading")
            times = [line.real_ms for line in served]
            in_flight = {bisect_right(times, at) for at in restarts}  # which is its number too
            for line in served:
                if (code, line.number) in stored or line.real_ms >= evidence.notes.end_ms:
                    continue
                if line.number in in_flight:
                    yield line, "in flight"
                else:
                    missing.append(line)
        for line in sorted(missing, key=lambda line: line.real_ms):
            declared = _counted(drops, line) or _in_memory(evidence, site, drops, restarts, line)
            yield line, "declared" if declared else None


def _counted(drops, line):
    """A declaration excuses no more than it counts, and only between its times."""
    for drop in drops:
        timed = drop.records and drop.first_ms
        if timed and drop.first_ms - _SKEW_MS <= line.time_ms <= drop.last_ms + 2 * _SKEW_MS:
            drop.records -= 1
            return True
    return False


def _in_memory(evidence, site, drops, restarts, line):
    """The agent was killed before its full disk could take the reading, and said so afterwards."""
    killed_ms = min((at for at in restarts if at >= line.real_ms), default=None)
    if killed_ms is None:
        return False
    committed_ms = _commit_times(evidence)
    # It was to be stored at some time before the next was read.
    later = evidence.logged(line.plant, "reading")[line.number :]
    next_ms = later[0].real_ms if later else killed_ms
    return any(d.records is None and committed_ms(d.batch) > killed_ms for d in drops) and any(
        name == site and from_ms <= next_ms and line.real_ms <= until_ms + _MENDED_MS
        for name, from_ms, until_ms in evidence.notes.full_disks
    )


def _commit_times(evidence):
    lasts = [entry.last_batch for entry in evidence.entries]
    return lambda batch: evidence.entries[bisect_left(lasts, batch)].committed_ms


def _events(evidence):
    """For each facility and number, the batch in which it reached each state."""
    found = defaultdict(dict)
    for event in evidence.rows("instruction_event"):
        found[event.facility, event.number].setdefault(event.state, event.batch)
    return found


def setpoints(evidence):
    """Each is the target of an instruction that was committed, had started and was acknowledged,
    and none is from before the last one followed. A ramp's first is the plant's own output.
    """
    committed_ms, events = _commit_times(evidence), _events(evidence)
    for code in SITE_OF:
        told = [each for each in evidence.rows("instruction") if each.facility == code]
        accepted = [each for each in told if _ACCEPTED & events[code, each.number].keys()]
        last, outputs = 0, []
        for line in evidence.plants:
            if line.plant != code or line.real_ms >= evidence.notes.end_ms:
                continue
            if line.event == "reading":
                outputs = [*outputs[-2:], min(max(line.kw, 0), CAPACITY_MW * 1000)]
                continue
            due = [
                each
                for each in accepted
                if committed_ms(each.batch) <= line.real_ms
                and each.start_ms <= line.time_ms + _SKEW_MS
            ]
            numbers = [each.number for each in due if each.target_kw == line.kw]
            if due and any(abs(line.kw - kw) <= 1 for kw in outputs):
                continue
            if not numbers:
                yield f"{code} was set to {line.kw} kW without a committed instruction"
            elif max(numbers) < last:
                yield f"{code} was set by instruction {max(numbers)} after {last}, out of order"
            else:
                last = min(number for number in numbers if number >= last)
        written = evidence.logged(code, "setpoint")
        applied = [each for each in told if "applied" in events[code, each.number]]
        before = [e for e in applied if committed_ms(e.batch) < evidence.notes.end_ms]
        if before and not any(
            line.kw == each.target_kw and line.real_ms >= committed_ms(each.batch)
            for each in accepted
            if each.number >= before[-1].number
            for line in written
        ):
            yield f"{code} never got instruction {before[-1].number}, which is stored as applied"


def instructions(evidence):
    """Each is numbered once, and is acknowledged, superseded or deemed refused in good time."""
    told, events = evidence.rows("instruction"), _events(evidence)
    committed_ms, batches = _commit_times(evidence), evidence.rows("batches")
    terms = [term.batch for term in evidence.rows("term")]
    for code in SITE_OF:
        own = [each for each in told if each.facility == code]
        if [each.number for each in own] != list(range(1, len(own) + 1)):
            yield f"{code}'s instructions are not numbered 1, 2, 3 and so on"
        for n, each in enumerate(own):
            ends = [at for state, at in events[code, each.number].items() if state in _OUTCOMES]
            if ends and min(ends) < each.batch + _AMPLE_BATCHES:
                continue
            ends += _supersessions(each, own[n + 1 :], batches)
            overdue = Counter(
                bisect_right(terms, batch.batch)
                for batch in batches[each.batch : min(ends, default=len(batches))]
                if batch.known_ms > each.deadline_ms + MINUTE_MS
            )
            if not ends and committed_ms(each.batch) < evidence.notes.end_ms:
                yield f"{code}'s instruction {each.number} has no outcome"
            elif max(overdue.values(), default=0) > _AMPLE_BATCHES:
                yield f"{code}'s instruction {each.number} had no outcome long after its deadline"
    manual = Counter((each.facility, each.target_kw) for each in told if each.origin == "manual")
    for (code, kw), confirmed in evidence.notes.asked.items():
        if confirmed and not manual[code, kw]:
            yield f"The operator was told that {code} was instructed to {kw} kW, which is lost"


def _supersessions(instruction, later, batches):
    """The batches by which a later one had taken over."""
    for each in later:
        if each.start_ms <= instruction.start_ms:
            yield each.batch
            return
        started = (b.batch for b in batches[each.batch - 1 :] if b.known_ms >= each.start_ms)
        if batch := next(started, None):
            yield batch


def one_leader(evidence):
    """The journal is one line of leaders, and neither store holds anything else."""
    for earlier, later in pairwise(evidence.entries):
        if later.last_batch - later.batches != earlier.last_batch:
            yield f"The journal has a gap or an overlap after batch {earlier.last_batch}"
        usurped = later.epoch == earlier.epoch and later.holder != earlier.holder
        if later.epoch < earlier.epoch or usurped:
            yield f"Batch {later.last_batch} was committed by a coordinator that had been deposed"
    terms = evidence.rows("term")
    if any(later.term <= earlier.term for earlier, later in pairwise(terms)):
        yield "The terms do not rise"
    for each in evidence.rows("instruction"):
        if each.term != terms[bisect_right(terms, each.batch, key=lambda t: t.batch) - 1].term:
            yield f"{each.facility}'s instruction {each.number} is of a term that had ended"
    due = max(e.last_batch for e in evidence.entries if e.committed_ms < evidence.notes.end_ms)
    for name, store in evidence.stores.items():
        # The one that was stopped first lacks the other's last few batches.
        last = max(due, len(store["batches"]))
        for table, rows in evidence.journal.items():
            if Counter(store[table]) != Counter(row for row in rows if row[-1] <= last):
                yield f"Coordinator {name}'s table {table} differs from the journal"


def accounts(evidence):
    """`wem verify` is clean on both stores, and each version of each statement sums to zero."""
    for name in evidence.stores:
        status, said = evidence.notes.verified.get(name, (None, "it was not run"))
        if status != 0 or json.JSONDecoder().raw_decode(said, said.index("{"))[0]["differences"]:
            yield f"`wem verify` on {name}: {' '.join(said.split())[:400]}"
    sums = Counter()
    for row in evidence.rows("statements"):
        sums[row.interval_ms, row.batch] += row.total_cents
    for (interval_ms, batch), cents in sums.items():
        if cents:
            yield f"The statements for {interval_ms} in batch {batch} sum to {cents} cents"


def recovery(evidence):
    """All resumes by itself, with no crash, no record set aside and no password in a log."""
    yield from evidence.notes.failures
    for name, said in evidence.logs.items():
        if "Traceback" in said:
            yield f"{name} logged a traceback"
        if PASSWORD in said:
            yield f"{name} logged the password"
    for each in evidence.rows("set_aside"):
        yield f"A record from {each.site} was set aside: {each.reason}"


def figures(evidence):
    states = Counter(state for reached in _events(evidence).values() for state in reached)
    reasons = Counter(why for _, why in unstored(evidence))
    leaders = pairwise(entry.holder for entry in evidence.entries)
    paid = {row.interval_ms for row in evidence.rows("statements") if row.total_cents}
    told = evidence.rows("instruction")
    return {
        "faults": len(evidence.notes.faults),
        "most faults at once": evidence.notes.most_at_once,
        "changes of leader": sum(one != two for one, two in leaders),
        "terms": len({entry.epoch for entry in evidence.entries}),
        "batches": len(evidence.journal["batches"]),
        "readings stored": len(evidence.journal["sample"]),
        "readings in flight at a kill": reasons["in flight"],
        "readings dropped and declared": reasons["declared"],
        "setpoints written": sum(line.event == "setpoint" for line in evidence.plants),
        "instructions": len(told),
        "instructions by merit order": sum(each.origin == "merit_order" for each in told),
        "instructions applied": states["applied"],
        "instructions deemed refused": states["deemed_refused"],
        "intervals settled": len(paid),
        "versions of settlement": len(evidence.journal["settled"]),
    }


def substance(evidence):
    """A run in which nothing happened shows nothing."""
    found = figures(evidence)
    for name in (
        "changes of leader",
        "readings stored",
        "setpoints written",
        "instructions by merit order",
        "instructions applied",
        "intervals settled",
    ):
        if not found[name]:
            yield f"The run had no {name}"


CHECKS = (readings, setpoints, instructions, one_leader, accounts, recovery, substance)


def violations(evidence):
    """By the name of each check that has any."""
    return {check.__name__: found for check in CHECKS if (found := list(check(evidence)))}
