"""Reading a case from its files."""

import re
from pathlib import Path

from coordinator.case import layouts
from coordinator.case.checks import check_case
from coordinator.case.model import Case
from coordinator.case.settings_file import read_values, validate
from coordinator.demand_side import layouts as demand_side
from coordinator.demand_side.checks import check_demand_side
from coordinator.demand_side.layouts import PROGRAMMES
from coordinator.demand_side.studies import intervals_ms
from coordinator.folders import catalogue
from coordinator.rules.settings import Settings
from coordinator.tables.files import read_bytes, read_tables
from coordinator.tables.problems import Problems, nearest
from wem_proto.errors import InputError

SETTINGS_FILE = "market.toml"
_INPUT_FILES = (SETTINGS_FILE, *(layout.file for layout in catalogue.INPUTS))
_DATA_SUFFIX = re.compile(r"(\.([ct]sv|txt|xls[xm]?|ods|gz|zip|toml|ini|json|ya?ml))?")
# The widest limits, so that offers are not blamed for a fault in the limits.
_LENIENT = Settings.model_validate(
    {"min_price": -(10**6), "max_price": 10**6, "alt_max_price": 10**6}
    | {"max_pairs": 200, "max_portfolio_pairs": 200}
)


def find_files(folder: Path, problems: Problems) -> dict[str, Path]:
    """The folder's input files by their proper names, however they are capitalised."""
    try:
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))
        files = [path for path in paths if path.is_file()]
    except OSError as error:
        raise InputError(f"Cannot read the case folder {folder}: {error.strerror}.") from error
    found: dict[str, Path] = {}
    for path in paths:
        name = path.name.lower()
        if name in _INPUT_FILES and found.setdefault(name, path) != path:
            problems.error(path.name, None, None, f"{found[name].name} is there too; keep one")
    for path in files:
        if path.name.lower() not in found:
            _note_stray(path, [name for name in _INPUT_FILES if name not in found], problems)
    return found


def _note_stray(path: Path, absent: list[str], problems: Problems) -> None:
    name = path.name.lower()
    stems = {Path(file).stem: file for file in absent}
    if name.split(".")[0] in stems and _DATA_SUFFIX.fullmatch(path.suffix.lower()):
        message = f"it would not be read; save it as {stems[name.split('.')[0]]}"
        problems.error(path.name, None, None, message)
    elif name.endswith((".csv", ".toml")) and all(name != r.file for r in catalogue.RESULTS):
        meant = nearest(path.stem, stems, cutoff=0.8)
        if meant is None:
            problems.warn(path.name, None, None, "it is not used")
        else:
            problems.error(path.name, None, None, f"it would not be read; is it {stems[meant]}?")


def _read_settings(content: bytes, problems: Problems, rules: str | None) -> Settings | None:
    values = read_values(SETTINGS_FILE, content, problems)
    if rules and values is not None:
        values["demand_side_rules"] = rules
    return None if values is None else validate(Settings, values, SETTINGS_FILE, problems, content)


def read_case(folder: Path, problems: Problems, rules: str | None = None) -> Case:
    """Raises CaseError with all that is wrong. Warnings are left in `problems`."""
    paths = find_files(folder, problems)
    for layout in (layouts.FACILITIES, layouts.OFFERS):
        if layout.file not in paths:
            problems.error(layout.file, None, None, f"it is required, and {folder} has none")
    if layouts.DEMAND.file not in paths and layouts.SCADA.file not in paths:
        message = f"it or {layouts.SCADA.file} is required, and {folder} has neither"
        problems.error(layouts.DEMAND.file, None, None, message)
    contents = read_bytes(paths, problems)
    settings = _read_settings(contents.get(SETTINGS_FILE, b""), problems, rules)
    tables = read_tables(catalogue.INPUTS, contents, problems)
    if layouts.PRICE_LIMITS.file in paths and layouts.PRICE_LIMITS not in tables:
        settings = None
    case = Case(settings or _LENIENT, tables.values())
    if case.has(layouts.FACILITIES):
        check_case(case, problems)
    if settings and (case.has(PROGRAMMES) or PROGRAMMES.file not in paths):
        times_ms = intervals_ms(case)
        check_demand_side(case, problems, int(times_ms[0]) if len(times_ms) else 0)
    problems.raise_any()
    return case


def read_demand_side(folder: Path, problems: Problems, rules: str | None = None) -> Case:
    """For a study that needs no more than programmes.csv, and takes no account of the BMO."""
    paths = find_files(folder, problems)
    if PROGRAMMES.file not in paths:
        problems.error(PROGRAMMES.file, None, None, f"it is required, and {folder} has none")
    wanted = {SETTINGS_FILE, *(layout.file for layout in demand_side.INPUTS)}
    contents = read_bytes({name: paths[name] for name in wanted & paths.keys()}, problems)
    settings = _read_settings(contents.get(SETTINGS_FILE, b""), problems, rules)
    case = Case(settings or _LENIENT, read_tables(demand_side.INPUTS, contents, problems).values())
    if settings and case.has(PROGRAMMES):
        check_demand_side(case, problems)
    problems.raise_any()
    return case
