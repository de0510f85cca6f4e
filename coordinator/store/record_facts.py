from typing import NamedTuple


class Record(NamedTuple):
    number: int


class RecordEvent(NamedTuple):
    number: int


RecordFact = Record | RecordEvent
