"""A method's answer, as the ledger takes it."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """A change that a method believes in now. `regime` is that of the segment starting at `index`.

    `channels` are the columns in which the method saw it, if it can tell.
    """

    index: int
    regime: int
    score: float
    confirmed: bool
    channels: tuple[int, ...] = ()


@dataclass(frozen=True)
class Estimate:
    """A method's whole present answer.

    Attributes:
        first_regime: The regime in force before the first finding.
        findings: The changes, ascending. A confirmed one that lies before the window at a later rerun
            is final, and is no longer listed.
    """

    first_regime: int
    findings: tuple[Finding, ...]
