"""The facts of the control room's records."""

from coordinator.rules.records import Record, RecordEvent

RecordFact = Record | RecordEvent
