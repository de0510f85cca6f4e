"""A copy of the example market, for a test to alter and run."""

import csv
import shutil
from pathlib import Path

import pytest

from coordinator import CaseError, run_case

ROOT = Path(__file__).parents[3]
EXAMPLE = ROOT / "examples" / "small-market"


class Market:
    def __init__(self, parent):
        self.folder, self.out = parent / "case", parent / "results"
        shutil.copytree(EXAMPLE, self.folder)

    def write(self, file, *lines):
        (self.folder / file).write_text("".join(f"{line}\n" for line in lines), "utf-8")

    def lines(self, file):
        return (self.folder / file).read_text("utf-8").splitlines()

    def add(self, file, *lines):
        """Makes the file if need be."""
        self.write(file, *(self.lines(file) if (self.folder / file).exists() else ()), *lines)

    def replace(self, file, old, new):
        text = "\n".join(self.lines(file))
        assert old in text
        self.write(file, text.replace(old, new))

    def remove(self, *files):
        for file in files:
            (self.folder / file).unlink()

    def add_dated(self, file, *lines):
        header, *rows = self.lines(file)
        self.write(file, f"{header},effective_from", *rows, *lines)

    def run(self, **options):
        return run_case(self.folder, self.out, **options)

    def problems(self):
        with pytest.raises(CaseError) as refusal:
            self.run()
        assert not self.out.exists()
        return refusal.value.problems

    def result(self, file, column, **where):
        with (self.out / file).open(encoding="utf-8", newline="") as text:
            return [row[column] for row in csv.DictReader(text) if where.items() <= row.items()]


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}
