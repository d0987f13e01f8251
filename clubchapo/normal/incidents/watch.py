"""The parts of a series that calling, stating and reviewing all work on."""

from __future__ import annotations

from clubchapo.events import ChangePoint
from clubchapo.ledger import Ledger
from clubchapo.normal.incidents.agenda import Agenda
from clubchapo.normal.monitor import Monitor
from clubchapo.observations import Encoder


class Watch:
    __slots__ = ("agenda", "encoder", "ledger", "monitor", "settings", "window")

    def __init__(self, ledger: Ledger, encoder: Encoder) -> None:
        self.ledger, self.encoder, self.window, self.settings = (
            ledger,
            encoder,
            ledger.window,
            ledger.settings,
        )
        self.monitor, self.agenda = Monitor(ledger.settings), Agenda()

    @property
    def abnormal(self) -> bool:
        return self.ledger.regime != self.ledger.normal

    @property
    def since(self) -> int:
        """Where the present segment began."""
        return latest.index if (latest := self.ledger.latest) else 0

    @property
    def provisional(self) -> ChangePoint | None:
        changes = self.ledger.open
        return changes[-1] if changes and changes[-1].status == "provisional" else None
