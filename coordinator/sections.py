"""The cells of the API's reports, as Python's values and as JSON."""

import json
from decimal import Decimal
from typing import Any

from wem_proto import report_pb2 as wire


def records(section: wire.Section) -> list[dict[str, Any]]:
    """Numbers become Decimals, flags bools and empty cells None. Times stay ISO 8601 text."""
    return [
        {
            column.name: _value(column, cell)
            for column, cell in zip(section.columns, row.cells, strict=True)
        }
        for row in section.rows
    ]


def json_text(value: object) -> str:
    return json.dumps(value, indent=2, default=_number)


def _number(value: Decimal) -> int | float:
    # Up to 15 digits, a float prints back the very decimal that it was made from.
    return float(value) if "." in str(value) else int(value)


def _value(column: wire.Column, cell: str) -> object:
    if not cell:
        return None
    if column.type == wire.Column.NUMBER:
        return Decimal(cell)
    return cell == "true" if column.type == wire.Column.FLAG else cell
