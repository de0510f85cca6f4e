"""What is wrong with a user's input, gathered so that it can all be reported at once."""

import difflib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from wem_proto.errors import InputError

# One mistake repeated down a long file must not bury the others.
_MOST_ALIKE = 100
_MOST_IN_A_COLUMN = 500


@dataclass(frozen=True)
class Problem:
    """One fault in the input. `row` counts the file's lines from 1, the header included."""

    file: str
    row: int | None
    column: str | None
    message: str

    def __str__(self) -> str:
        row = f", row {self.row}" if self.row else ""
        column = f", column {self.column}" if self.column else ""
        text = f"{self.file}{row}{column}: {self.message}"
        # File names, headers and keys are the user's, and must not steer a terminal.
        return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


class CaseError(InputError):
    """The input was refused, and nothing was written. `problems` lists the faults."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        super().__init__(tuple(problems))
        self.problems = tuple(problems)

    def __str__(self) -> str:
        count = f"{len(self.problems)} problem{'s' if len(self.problems) > 1 else ''}"
        return "\n  ".join([f"{count} in the input:", *map(str, self.problems)])


class Problems:
    def __init__(self) -> None:
        self._errors: list[Problem] = []
        self._warnings: list[Problem] = []
        self._warned: set[tuple[str, str]] = set()
        self.saved_as: dict[str, str] = {}  # the user's name for a file, where it is not the usual

    @property
    def warnings(self) -> tuple[Problem, ...]:
        return tuple(self._named(self._warnings))

    @property
    def has_errors(self) -> bool:
        return bool(self._errors)

    def _named(self, found: Iterable[Problem]) -> Iterator[Problem]:
        for each in dict.fromkeys(found):
            yield replace(each, file=self.saved_as.get(each.file, each.file))

    def add(self, errors: Iterable[Problem] = (), warnings: Iterable[Problem] = ()) -> None:
        self._errors += errors
        self._warnings += warnings

    def error(self, file: str, row: int | None, column: str | None, message: str) -> None:
        self._errors.append(Problem(file, row, column, message))

    def warn(self, file: str, row: int | None, column: str | None, message: str) -> None:
        self._warnings.append(Problem(file, row, column, message))

    def warn_once(self, file: str, message: str, where: str) -> None:
        """Of the warnings with this message, only the first."""
        if (file, message) not in self._warned:
            self._warned.add((file, message))
            self.warn(file, None, None, f"{message} ({where})")

    def errors_alike(self, count: int, nth: Callable[[int], Problem]) -> None:
        """Report faults of one kind, wording only those that will be shown."""
        shown = [nth(n) for n in range(min(count, _MOST_ALIKE))]
        self._errors += shown
        if count > len(shown):
            last = shown[-1]
            self.error(last.file, last.row, last.column, f"and {count - len(shown)} more like this")

    def raise_any(self) -> None:
        if self._errors:
            in_order = sorted(self._named(self._errors), key=lambda p: (p.file, p.row or 0))
            raise CaseError(list(_capped(in_order)))


def _capped(errors: Iterable[Problem]) -> Iterator[Problem]:
    """A long file is checked in parts, and each part may have its share of one mistake."""
    counts = Counter[tuple[str, str | None]]()
    for each in errors:
        counts[key := (each.file, each.column)] += 1
        if counts[key] <= _MOST_IN_A_COLUMN:
            yield each
        elif counts[key] == _MOST_IN_A_COLUMN + 1:
            yield replace(each, message="and more from here on")


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    folded = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(word.casefold(), folded, n=1, cutoff=cutoff)
    return folded[close[0]] if close else None


def suggestion(word: str, known: Iterable[str]) -> str:
    found = nearest(word, known)
    return f"; did you mean {found}?" if found else ""


def quoted(text: str) -> str:
    """A user's cell, short and with no control characters, for use in a message."""
    return repr(text if len(text) <= 40 else f"{text[:40]}...")
