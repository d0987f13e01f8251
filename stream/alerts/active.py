"""What Alertmanager must be told again and again, since it forgets its alerts when it restarts."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Iterable

from stream.alerts.state import Alert

# A recovery is repeated too, in case a reminder from an instance that has lost the series overtook it.
RECOVERY_REPEATED_SECONDS = 300.0


class Standing:
    """The latest alert of each incident that is open or has just closed. Any thread may use it."""

    def __init__(self, alerts: Iterable[Alert]) -> None:
        self._lock = threading.Lock()
        self._alerts: dict[str, tuple[Alert, float]] = {}
        for alert in alerts:
            self.note(alert)

    def note(self, alert: Alert) -> None:
        """A rise closes its warning too."""
        with self._lock:
            for each in filter(None, (alert, alert.superseded)):
                if each is alert or self._alerts.get(each.key, (each,))[0].opens:
                    until = math.inf if each.opens else time.monotonic() + RECOVERY_REPEATED_SECONDS
                    self._alerts[each.key] = each, until

    def incidents(self) -> list[str]:
        """Those to tell of now. It forgets the others."""
        now = time.monotonic()
        with self._lock:
            self._alerts = {incident: kept for incident, kept in self._alerts.items() if kept[1] > now}
            return list(self._alerts)

    def latest(self, incidents: Iterable[str]) -> list[Alert]:
        with self._lock:
            return [self._alerts[incident][0] for incident in incidents]
