"""Which of a folder's files is which of a case's tables."""

import re
from pathlib import Path

from coordinator.case import layouts
from coordinator.case.outages.layouts import OUTAGES
from coordinator.folders import catalogue
from coordinator.tables.files import read_bytes
from coordinator.tables.headers import known_headers
from coordinator.tables.kinds import keyword
from coordinator.tables.problems import Problems, nearest
from coordinator.tables.sheet import header_key, read_sheet
from wem_proto.errors import InputError

SETTINGS_FILE = "market.toml"
_INPUT_FILES = (SETTINGS_FILE, *(layout.file for layout in catalogue.INPUTS))
_TABLE_SUFFIXES = (".csv", ".xlsx")
_DATA_SUFFIX = re.compile(r"(\.([ct]sv|txt|xls[xm]?|ods|gz|zip|toml|ini|json|ya?ml))?")
# As AEMO names its files, with any date after.
_PUBLISHED = {
    "facilityscada": layouts.SCADA,
    "effectivebalancingsubmission": layouts.OFFERS,
    "balancingsummary": layouts.OFFICIAL_PRICES,
    "outages": OUTAGES,
}
_OFFICIAL, _DEMAND = layouts.OFFICIAL_PRICES.file, layouts.DEMAND.file


def find_files(folder: Path, problems: Problems) -> dict[str, Path]:
    """The folder's input files, by their proper names."""
    try:
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))
        files = [path for path in paths if path.is_file()]
    except OSError as error:
        raise InputError(f"Cannot read the case folder {folder}: {error.strerror}.") from error
    found: dict[str, Path] = {}
    for path in paths:
        if (name := _proper_name(path)) and found.setdefault(name, path) != path:
            message = f"{found[name].name} is there too; keep one, or join them"
            problems.error(path.name, None, None, message)
    summary = found.get(_OFFICIAL)
    if summary and keyword(summary.stem).startswith("balancingsummary") and _DEMAND not in found:
        problems.warn(summary.name, None, None, "its Load Forecast is the demand forecast")
        found[_DEMAND] = summary
    elif _DEMAND in found and not summary and _has_final_price(found[_DEMAND]):
        found[_OFFICIAL] = found[_DEMAND]
    for path in files:
        if not _proper_name(path):
            _note_stray(path, [name for name in _INPUT_FILES if name not in found], problems)
    problems.saved_as.update((name, path.name) for name, path in found.items())
    return found


def _proper_name(path: Path) -> str | None:
    name = path.name.lower()
    if path.suffix.lower() in _TABLE_SUFFIXES:
        published = _PUBLISHED.get(keyword(path.stem).rstrip("0123456789"))
        name = published.file if published else f"{path.stem.lower()}.csv"
    return name if name in _INPUT_FILES else None


def _has_final_price(path: Path) -> bool:
    """Whether it is AEMO's balancing-summary under another name."""
    quiet = Problems()
    content = read_bytes({_DEMAND: path}, quiet).get(_DEMAND, b"")
    sheet = read_sheet(layouts.DEMAND, content, known_headers(layouts.DEMAND), quiet, rows=False)
    return sheet is not None and "finalprice" in map(header_key, sheet.header)


def _note_stray(path: Path, absent: list[str], problems: Problems) -> None:
    name = path.name.lower()
    stems = {Path(file).stem: file for file in absent}
    if name.split(".")[0] in stems and _DATA_SUFFIX.fullmatch(path.suffix.lower()):
        message = f"it would not be read; save it as {stems[name.split('.')[0]]}"
        problems.error(path.name, None, None, message)
    elif name.endswith((*_TABLE_SUFFIXES, ".toml")) and all(
        path.stem.lower() != result.name for result in catalogue.RESULTS
    ):
        meant = nearest(path.stem, stems, cutoff=0.8)
        if meant is None:
            problems.warn(path.name, None, None, "it is not used")
        else:
            problems.error(path.name, None, None, f"it would not be read; is it {stems[meant]}?")
