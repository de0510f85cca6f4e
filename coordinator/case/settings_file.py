"""Reading and writing the market's settings as TOML."""

from datetime import time
from decimal import Decimal
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from coordinator.rules.settings import Settings
from coordinator.tables.problems import Problems, suggestion
from wem_proto.errors import InputError
from wem_proto.text import parse_toml

Model = TypeVar("Model", bound=BaseModel)


def read_values(file: str, content: bytes, problems: Problems) -> dict[str, Any] | None:
    try:
        return parse_toml(content, file, parse_float=Decimal)
    except InputError as error:
        problems.error(file, None, None, str(error).removeprefix(f"{file}: "))
        return None


def validate(model: type[Model], values: object, file: str, problems: Problems) -> Model | None:
    try:
        return model.model_validate(values)
    except ValidationError as error:
        for fault in error.errors():
            key = ".".join(map(str, fault["loc"]))
            message = fault["msg"].removeprefix("Value error, ")
            if fault["type"] == "extra_forbidden":
                known = [*model.model_fields, *Settings.model_fields]
                message = f"there is no such setting{suggestion(str(fault['loc'][-1]), known)}"
            problems.error(file, None, None, f"{key}: {message}" if key else message)
        return None


def settings_toml(settings: Settings) -> str:
    return "".join(
        f'{key} = "{value:%H:%M}"\n' if isinstance(value, time) else f"{key} = {value}\n"
        for key, value in settings
    )
