"""Reading a TOML file into a model, and naming all that is wrong with it at once."""

import difflib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError

from wem_proto.errors import InputError
from wem_proto.text import parse_toml

MAX_FILE_BYTES = 2**20
_MAX_NAME_LENGTH = 100
_MAX_PROBLEMS_SHOWN = 100

_PLAIN_WORDS = {
    "dict_type": "should be a table",
    "model_type": "should be a table",
    "list_type": "should be a list in square brackets",
    "int_type": "should be a whole number without quotes",
    "float_type": "should be a number without quotes",
    "string_type": "should be text in quotes",
    "too_short": "should have at least one entry",
}

Place = tuple[int | str, ...]


class Table(BaseModel):
    """A TOML table. Nothing is coerced or ignored, since a slip here can move plant."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


T = TypeVar("T", bound=Table)


def _check_name(name: str) -> str:
    if not (0 < len(name) <= _MAX_NAME_LENGTH and name.isprintable() and name == name.strip()):
        raise ValueError(
            f"a name has 1 to {_MAX_NAME_LENGTH} printable characters, and no space at either end"
        )
    return name


Name = Annotated[str, AfterValidator(_check_name)]


def suggest(word: str, choices: Sequence[str]) -> str:
    nearest = _nearest(word, choices)
    return f"did you mean {nearest}?" if nearest else f"choose from {', '.join(choices)}"


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"{path} is larger than the limit of 1 MiB. Check the path.")
    return parse_toml(content, str(path))


def validate(model: type[T], document: dict[str, Any], path: Path, context: object = None) -> T:
    try:
        return model.model_validate(document, context=context)
    except ValidationError as error:
        problems = list(_problems(model, error))
    lines = [f"{path}: {problem}" for problem in problems[:_MAX_PROBLEMS_SHOWN]]
    if len(problems) > len(lines):
        lines.append(f"{path}: and {len(problems) - len(lines)} more problems")
    raise InputError("\n".join(lines))


def _problems(model: type[Table], error: ValidationError) -> Iterator[str]:
    found = error.errors()
    # A misspelt key is one mistake, though it also leaves the right one missing.
    misspelt = {
        (*e["loc"][:-1], _nearest(str(e["loc"][-1]), _keys_at(model, e["loc"][:-1])))
        for e in found[:_MAX_PROBLEMS_SHOWN]
        if e["type"] == "extra_forbidden"
    }
    for problem in found:
        place, kind = problem["loc"], problem["type"]
        if kind == "extra_forbidden":
            words = f"unknown key; {suggest(str(place[-1]), _keys_at(model, place[:-1]))}"
        elif kind == "missing":
            if place in misspelt:
                continue
            words = "this key is required"
        elif kind == "value_error":
            words = str(problem["ctx"]["error"])
        else:
            rule = _PLAIN_WORDS.get(kind, problem["msg"].removeprefix("Input "))
            words = f"{rule}, not {problem['input']!r:.60}"
        yield f"{_dotted(place)}: {words}"


def _nearest(word: str, choices: Sequence[str]) -> str | None:
    return next(iter(difflib.get_close_matches(word.lower(), choices, n=1)), None)


def _dotted(place: Place) -> str:
    keys = [key for key in place if isinstance(key, str) and key != "[key]"]
    return ".".join(
        key if key and key.isprintable() and " " not in key else repr(key) for key in keys
    )


def _keys_at(model: type[Table], place: Place) -> list[str]:
    """The keys allowed in a nested table. In a table of tables, a name comes before the keys."""
    steps = iter(place)
    for step in steps:
        annotation = model.model_fields[str(step)].annotation
        options = get_args(annotation) or (annotation,)
        model = next(o for o in options if isinstance(o, type) and issubclass(o, Table))
        if getattr(annotation, "__origin__", None) is dict:
            next(steps, None)
    return list(model.model_fields)
