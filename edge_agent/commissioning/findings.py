"""What a check found, and the report that lists it."""

import json
import textwrap
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Literal

from edge_agent.table import printable


@dataclass(frozen=True)
class Finding:
    result: Literal["pass", "warn", "fail", "skip"]
    subject: str
    detail: str
    remedy: str | None = None


def passed(subject: str, detail: str) -> Finding:
    return Finding("pass", subject, detail)


def skipped(subject: str, why: str) -> Finding:
    return Finding("skip", subject, why)


def warned(subject: str, detail: str, remedy: str) -> Finding:
    return Finding("warn", subject, detail, remedy)


def failed(subject: str, detail: str, remedy: str) -> Finding:
    return Finding("fail", subject, detail, remedy)


def none_failed(findings: Sequence[Finding]) -> bool:
    return all(finding.result != "fail" for finding in findings)


def report_json(heading: Mapping[str, str], findings: Sequence[Finding]) -> str:
    listed = [asdict(finding) for finding in findings]
    return json.dumps({**heading, "passed": none_failed(findings), "findings": listed})


def report_text(heading: Mapping[str, str], findings: Sequence[Finding]) -> str:
    lines = [*(printable(f"{key}: {value}") for key, value in heading.items()), ""]
    for finding in findings:
        result = finding.result.upper() if finding.remedy else finding.result
        lines.append(printable(f"{result}  {finding.subject}: {finding.detail}"))
        if finding.remedy:
            remedy = textwrap.fill(printable(finding.remedy), 94, break_on_hyphens=False)
            lines.append(textwrap.indent(remedy, " " * 6))
    counts = Counter(finding.result for finding in findings)
    verdict = "The site passed" if none_failed(findings) else "The site FAILED"
    tally = ", ".join(f"{count} {result}" for result, count in counts.most_common())
    return "\n".join([*lines, "", f"{verdict}: {tally}."])
