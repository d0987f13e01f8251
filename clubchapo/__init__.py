"""Change points and regimes in dependent time series, by Khaleghi and Ryabko's CluBChaPo.

Names that need NumPy or Numba are loaded on first use, so importing the package is quick.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from clubchapo.durations import parse_duration
from clubchapo.errors import InputError, SettingsError, StateError
from clubchapo.events import Cause, ChangePoint, Event, Incident, News, RegimeEvent, Severity
from clubchapo.inputs.answers import check_answer
from clubchapo.results import History, Known, Progress, Segment, Signal, Status
from clubchapo.settings import Settings
from clubchapo.times import EARLIEST, LATEST, format_time, parse_time

if TYPE_CHECKING:
    from clubchapo.paper.api import candidates, distance
    from clubchapo.scoring import score
    from clubchapo.segmentation import Segmentation, segment
    from clubchapo.tracker import Tracker, progress
    from clubchapo.warmup import compile_kernels

__all__ = [
    "EARLIEST",
    "LATEST",
    "Cause",
    "ChangePoint",
    "Event",
    "History",
    "Incident",
    "InputError",
    "Known",
    "News",
    "Progress",
    "RegimeEvent",
    "Segment",
    "Segmentation",
    "Settings",
    "SettingsError",
    "Severity",
    "Signal",
    "StateError",
    "Status",
    "Tracker",
    "candidates",
    "check_answer",
    "compile_kernels",
    "distance",
    "format_time",
    "parse_duration",
    "parse_time",
    "progress",
    "score",
    "segment",
]

_HOMES = {
    "Segmentation": "clubchapo.segmentation",
    "Tracker": "clubchapo.tracker",
    "candidates": "clubchapo.paper.api",
    "compile_kernels": "clubchapo.warmup",
    "distance": "clubchapo.paper.api",
    "progress": "clubchapo.tracker",
    "score": "clubchapo.scoring",
    "segment": "clubchapo.segmentation",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'clubchapo' has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return list(__all__)
