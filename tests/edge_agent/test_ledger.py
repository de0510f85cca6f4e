"""The RTU ledger against a unit that answers in order, but at any time or never."""

from collections import deque

from hypothesis import given, settings
from hypothesis import strategies as st
from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from edge_agent.ledger import Ask, Ledger

ASKS = st.builds(Ask, st.sampled_from([3, 4]), st.integers(0, 2), st.integers(1, 2))


def reply_to(ask, value):
    return bytes([ask.function, 2 * ask.size]) + value.to_bytes(2) * ask.size


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.lists(ASKS | st.sampled_from(["answer", "repeat", "refuse", "lose"]), max_size=60))
def test_a_request_is_never_cleared_while_its_lookalike_is_on_the_way(events):
    ledger, on_the_way, last = Ledger(1), deque(), None
    for number, event in enumerate(events):
        if isinstance(event, Ask):
            if ledger.could_confuse(event, 0):
                marker = ledger.next_marker(event)
                assert not marker.looks_like(event)
                event = marker
            else:
                assert not any(ask.looks_like(event) for ask in on_the_way)
            ledger.sent(event, 0)
            on_the_way.append(event)
        elif event == "repeat":
            # A repeat is, to any observer, a true reply if the same request could have had it.
            if last and not any(ask == last[0] for ask in on_the_way):
                assert ledger.heard(last[1], 0)
        elif on_the_way:
            ask = on_the_way.popleft()
            if event == "answer":
                last = ask, reply_to(ask, number)
                assert ledger.heard(last[1], 0)
            elif event == "refuse":
                last = None
                assert ledger.heard(bytes([ask.function | 0x80, number]), 0)


def test_a_reply_is_given_up_only_when_the_unit_is_not_catching_up():
    first, second = Ask(3, 0, 1), Ask(3, 0, 2)
    ledger = Ledger(1)
    ledger.sent(first, 0)
    ledger.sent(second, 1)
    ledger.heard(reply_to(first, 5), 29)
    assert ledger.could_confuse(second, 58)
    assert not ledger.could_confuse(second, 59)


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.lists(st.integers(0, 45) | st.integers(0, 255), max_size=30).map(bytes))
def test_no_bytes_make_the_parsers_raise(data):
    for framer in (FramerRTU, FramerSocket):
        used, _, _, reply = framer(DecodePDU(is_server=False)).decode(data)
        assert 0 <= used <= len(data)
        if reply and Ask(3, 0, 2).mismatch(reply) is None:
            assert len(reply) in (2, 6)
