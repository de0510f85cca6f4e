"""Compares a folder of result files with the rows that are wanted."""

import csv


def read_results(folder):
    """The rows of each file that has any, by file name."""
    tables = {}
    for path in folder.glob("*.csv"):
        with path.open(encoding="utf-8", newline="") as file:
            tables[path.name] = list(csv.DictReader(file))
    return {name: rows for name, rows in tables.items() if rows}


def assert_same_rows(found, wanted):
    """Every wanted cell is found, in the same row. It stops at the first row that differs."""
    assert wanted
    for file, wanted_rows in wanted.items():
        rows = found.get(file, [])
        for line, (row, wanted_row) in enumerate(zip(rows, wanted_rows, strict=False), start=2):
            cells = {column: row.get(column) for column in wanted_row}
            assert cells == wanted_row, f"{file}, row {line}: {cells} should be {wanted_row}"
        assert len(rows) == len(wanted_rows), f"{file} has {len(rows)} of {len(wanted_rows)} rows"
