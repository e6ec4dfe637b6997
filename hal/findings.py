"""What one check found."""

from enum import StrEnum
from typing import NamedTuple


class Verdict(StrEnum):
    OK = "ok"
    WARN = "warn"
    FAIL = "FAIL"
    SKIP = "skip"


class Finding(NamedTuple):
    check: str
    verdict: Verdict
    detail: str
    remedy: str = ""


def skipped(reason: str, *checks: str) -> list[Finding]:
    return [Finding(check, Verdict.SKIP, reason) for check in checks]
