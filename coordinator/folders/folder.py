"""Reading a case from its files."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path

from coordinator.case import layouts
from coordinator.case.checks import check_case
from coordinator.case.model import Case
from coordinator.case.settings_file import read_values, validate
from coordinator.demand_side import layouts as demand_side
from coordinator.demand_side.checks import check_demand_side
from coordinator.demand_side.layouts import PROGRAMMES
from coordinator.folders import catalogue
from coordinator.folders.finding import SETTINGS_FILE, find_files
from coordinator.rules.settings import Settings
from coordinator.tables.files import read_bytes, read_path
from coordinator.tables.problems import Problems
from coordinator.tables.table import Layout, Table

Progress = Callable[[str, int, int], None]  # is told the stage, its size, and how much is done


def unwatched(stage: str, size: int, done: int) -> None:
    pass


# The widest limits, so that offers are not blamed for a fault in the limits.
_LENIENT = Settings.model_validate(
    {"min_price": -(10**6), "max_price": 10**6, "alt_max_price": 10**6}
    | {"max_pairs": 200, "max_portfolio_pairs": 200}
)


def _read_tables(
    wanted: Iterable[Layout], paths: Mapping[str, Path], problems: Problems, progress: Progress
) -> dict[Layout, Table]:
    tables = {}
    for layout in (layout for layout in wanted if layout.file in paths):
        path = paths[layout.file]
        advance = partial(
            progress, f"Reading {path.name}", path.stat().st_size if path.exists() else 0
        )
        if (table := read_path(layout, path, problems, advance)) is not None:
            tables[layout] = table
    return tables


def _read_settings(
    paths: Mapping[str, Path], problems: Problems, rules: str | None
) -> Settings | None:
    own = {name: path for name, path in paths.items() if name == SETTINGS_FILE}
    content = read_bytes(own, problems).get(SETTINGS_FILE, b"")
    values = read_values(SETTINGS_FILE, content, problems)
    if rules and values is not None:
        values["demand_side_rules"] = rules
    return None if values is None else validate(Settings, values, SETTINGS_FILE, problems, content)


def read_case(
    folder: Path, problems: Problems, rules: str | None = None, progress: Progress = unwatched
) -> Case:
    """Raises CaseError with all that is wrong. Warnings are left in `problems`."""
    paths = find_files(folder, problems)
    for layout in (layouts.FACILITIES, layouts.OFFERS):
        if layout.file not in paths:
            problems.error(layout.file, None, None, f"it is required, and {folder} has none")
    if layouts.DEMAND.file not in paths and layouts.SCADA.file not in paths:
        message = f"it or {layouts.SCADA.file} is required, and {folder} has neither"
        problems.error(layouts.DEMAND.file, None, None, message)
    settings = _read_settings(paths, problems, rules)
    tables = _read_tables(catalogue.INPUTS, paths, problems, progress)
    if layouts.PRICE_LIMITS.file in paths and layouts.PRICE_LIMITS not in tables:
        settings = None
    case = Case(settings or _LENIENT, tables.values())
    if case.has(layouts.FACILITIES):
        progress("Checking", 1, 0)
        check_case(case, problems)
    if settings and (case.has(PROGRAMMES) or PROGRAMMES.file not in paths):
        times_ms = case.intervals_ms()
        check_demand_side(case, problems, int(times_ms[0]) if len(times_ms) else 0)
    problems.raise_any()
    return case


def read_demand_side(folder: Path, problems: Problems, rules: str | None = None) -> Case:
    """For a study that needs no more than programmes.csv, and takes no account of the BMO."""
    paths = find_files(folder, problems)
    if PROGRAMMES.file not in paths:
        problems.error(PROGRAMMES.file, None, None, f"it is required, and {folder} has none")
    settings = _read_settings(paths, problems, rules)
    tables = _read_tables(demand_side.INPUTS, paths, problems, unwatched)
    case = Case(settings or _LENIENT, tables.values())
    if settings and case.has(PROGRAMMES):
        check_demand_side(case, problems)
    problems.raise_any()
    return case
