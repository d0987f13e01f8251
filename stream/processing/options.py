"""How the processor reads messages and looks after its series."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

from clubchapo import SettingsError
from stream.common.errors import require_seconds, require_whole
from stream.decode.options import Layout, Limits


@dataclass
class Reloads:
    """How often the series' settings have been read again, and whether the last attempt failed."""

    count: int = 0
    failed: bool = False


@dataclass(frozen=True)
class ProcessingOptions:
    """What holds for every series, whatever its own settings.

    Attributes:
        interval: Seconds that an observation may wait unexamined, or None to rerun by count alone.
        expire_after: Seconds without an observation after which a series is forgotten, or None for never.
        changed_settings: What becomes of a stored series if a setting that shapes it has changed:
            `keep` goes on with the stored one, and `reset` starts the series again.
        stale_after: Seconds without an observation after which a series is stale, or None for never.
        max_memory: Bytes that the process may use. A service also keeps within its container's limit.
        max_awake: The most series to keep awake, or None to go by memory alone.
        spill_dir: Where sleeping series go when memory is short. By default, the temporary folder.
        scoring: Whether each observation gets a score, in the same output as its records.
    """

    layout: Layout = field(default_factory=Layout)
    limits: Limits = field(default_factory=Limits)
    interval: float | None = None
    expire_after: float | None = None
    changed_settings: str = "keep"
    stale_after: float | None = None
    max_memory: int | None = None
    max_awake: int | None = None
    spill_dir: Path | None = None
    scoring: bool = False
    reloads: Reloads = field(default_factory=Reloads)

    def __post_init__(self) -> None:
        for name in ("interval", "expire_after", "stale_after"):
            if getattr(self, name) is not None:
                require_seconds(name, getattr(self, name))
        if self.changed_settings not in ("keep", "reset"):
            raise SettingsError(f"changed_settings must be 'keep' or 'reset', not {self.changed_settings!r}")
        for name in ("max_memory", "max_awake"):
            if getattr(self, name) is not None:
                require_whole(name, getattr(self, name), 1, 2**60)
        if self.stale_after and self.expire_after and self.stale_after >= self.expire_after:
            raise SettingsError("stale_after must be less than expire_after, or no series is ever stale")
        if self.spill_dir is not None and not Path(self.spill_dir).is_dir():
            raise SettingsError(f"spill_dir must be a folder, and {self.spill_dir} is not one")
