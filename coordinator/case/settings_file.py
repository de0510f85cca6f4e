"""Reading and writing the market's settings as TOML."""

import re
from datetime import time
from decimal import Decimal
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from coordinator.rules.settings import Settings
from coordinator.tables.problems import Problems, suggestion
from wem_proto.errors import InputError
from wem_proto.text import decode_text, parse_toml

Model = TypeVar("Model", bound=BaseModel)
MAX_SETTINGS_BYTES = 2**14


def read_values(file: str, content: bytes, problems: Problems) -> dict[str, Any] | None:
    if len(content) > MAX_SETTINGS_BYTES:
        problems.error(file, None, None, f"it passes the limit of {MAX_SETTINGS_BYTES >> 10} KiB")
        return None
    try:
        return parse_toml(content, file, parse_float=Decimal)
    except InputError as error:
        message = str(error).removeprefix(f"{file}: ")
        line = re.search(r"at line (\d+)", message)
        problems.error(file, int(line[1]) if line else None, None, message)
    except ArithmeticError:
        problems.error(file, None, None, "a number has an exponent that is out of range")
    return None


def validate(
    model: type[Model], values: object, file: str, problems: Problems, content: bytes = b""
) -> Model | None:
    """Given the file's `content`, each fault names the row of its setting."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        for fault in error.errors():
            key = ".".join(map(str, fault["loc"]))
            message = fault["msg"].removeprefix("Value error, ")
            if fault["type"] == "extra_forbidden":
                known = [*model.model_fields, *Settings.model_fields]
                message = f"there is no such setting{suggestion(str(fault['loc'][-1]), known)}"
            elif fault["type"].startswith(("decimal_type", "decimal_parsing")):
                message = "write a plain number"
            row = _row_of(key, decode_text(content, file))
            problems.error(file, row, None, f"{key}: {message}" if key else message)
        return None


def _row_of(key: str, text: str) -> int | None:
    keys = [re.split(r"[=\]]", line)[0].strip(" \t[\"'") for line in text.split("\n")]
    return keys.index(key) + 1 if key and key in keys else None


def settings_toml(settings: Settings) -> str:
    return "".join(f"{key} = {_toml_value(value)}\n" for key, value in settings)


def _toml_value(value: object) -> str:
    if isinstance(value, time):
        return f'"{value:%H:%M}"'
    if isinstance(value, str):
        return f'"{value}"'
    if isinstance(value, tuple):
        return f"[{', '.join(map(_toml_value, value))}]"
    return str(value).lower() if isinstance(value, bool) else str(value)
