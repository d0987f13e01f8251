"""What the commands that take --plot have in common."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from clubchapo import SettingsError
from stream.cli.terminal import say

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PLOT_FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def check_plot(plot: Path | None) -> None:
    if plot and plot.suffix.lower() not in PLOT_FORMATS:
        raise SettingsError(f"--plot {plot}: the name must end in {', '.join(PLOT_FORMATS)}")
    if plot and not plot.parent.is_dir():
        raise SettingsError(f"--plot {plot}: there is no folder {plot.parent}")


def save_plot(draw: Callable[[], Figure], path: Path) -> None:
    os.environ["MPLBACKEND"] = "agg"  # no window is wanted, whatever the desktop offers
    with warnings.catch_warnings(record=True) as caught:
        draw().savefig(path)
    boxes = any("Glyph" in str(warning.message) for warning in caught)
    say(f"wrote {path}" + "; some letters are boxes, since Matplotlib's font lacks them" * boxes)
