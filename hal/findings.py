"""What the doctor's checks find."""

from enum import StrEnum
from typing import NamedTuple

from hal.interfaces import BaseReading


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


class BaseReport(NamedTuple):
    """From the checks of one kind of base."""

    findings: list[Finding]
    reading: BaseReading | None = None
    """The latest, if the base was heard."""
    skip_reason: str = ""
    """Why there is no reading."""
    full_battery_v: float | None = None


def skipped(reason: str, *checks: str) -> list[Finding]:
    return [Finding(check, Verdict.SKIP, reason) for check in checks]
