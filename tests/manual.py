"""Runs the worked examples of a page of the manual."""

import re
import shlex
from pathlib import Path

from tests.support import run

ROOT = Path(__file__).parents[1]
_ERROR = re.compile(r"^wem(-edge)?: (?!note:)", re.MULTILINE)


def check_examples(page):
    """Run each `$ wem ...` line of the page's ```console blocks from the repository's root.

    What follows the line must be all that the command prints: standard error, then standard
    output. Blank lines and trailing spaces do not count. It must exit 0, or 2 if the example shows
    an error. A line that ends in a backslash continues, and `$ cat FILE` shows a file.
    `page` is a path from the root, such as "docs/capacity.md". Returns the commands that it ran.
    """
    examples = list(_examples((ROOT / page).read_text(encoding="utf-8")))
    assert examples, f"{page} has no examples"
    for command, shown in examples:
        printed = _printed(*shlex.split(command), fails=bool(_ERROR.search(shown)))
        assert _lines(printed) == _lines(shown), f"{page}: `{command}` printed\n{printed}"
    return [command for command, _ in examples]


def _examples(text):
    for block in re.findall(r"^```console\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        before, *examples = re.split(r"^\$ ", block.replace("\\\n", ""), flags=re.MULTILINE)
        assert not before, f"a console block must start with a command, not {before!r}"
        for example in examples:
            command, _, shown = example.partition("\n")
            yield command, shown


def _printed(program, *arguments, fails):
    if program == "cat":
        return "".join((ROOT / name).read_text(encoding="utf-8") for name in arguments)
    assert program in ("wem", "wem-edge"), f"an example cannot run {program}"
    done = run(program, *arguments, cwd=ROOT)
    assert done.returncode == (2 if fails else 0), done.stderr
    return done.stderr + done.stdout


def _lines(text):
    return [line.rstrip() for line in text.splitlines() if line.strip()]
