"""Finding, counting and listing an instance's series, from any thread. Only `settle` wakes one."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable

from clubchapo import ChangePoint, Incident
from stream.processing import series_index, timeline
from stream.processing.memory import Memory
from stream.processing.partition import Partition
from stream.processing.series import Series, blank_tracker
from stream.processing.series_index import Census, Selection
from stream.processing.timeline import Listed


class Directory:
    """The side of a processor that is read."""

    def __init__(self, memory: Memory, clock: Callable[[], float]) -> None:
        self.memory, self.lock, self._clock = memory, memory.lock, clock
        self._partitions: dict[int, Partition] = {}

    @property
    def partitions(self) -> list[int]:
        return list(self._partitions)

    def all_series(self) -> list[Series]:
        with self.lock:
            return [series for partition in self._partitions.values() for series in partition.series.values()]

    def find(self, name: str) -> Series | None:
        with self.lock:
            return next((p.series[name] for p in self._partitions.values() if name in p.series), None)

    def settle(self, series: Series) -> None:
        """Wakes a series and examines what waits. Any events are taken like all others.

        Its tracker may then be read until `lock` is released, or another series is settled.
        """
        with self.lock:
            partition = self._partitions.get(series.partition)
            if partition is not None and partition.series.get(series.name) is series:
                partition.run(series, self._clock())
                partition.save_urgent(self._clock())
            elif series.awake is None:  # it has gone since it was found
                series.awake = blank_tracker()

    def census(self) -> Census:
        counts: Counter[str] = Counter()
        with self.lock:
            for partition in self._partitions.values():
                counts.update(waiting=partition.backlog.series)
                for condition, names in partition.index.groups.items():
                    counts.update(dict.fromkeys(condition.words(), len(names)))
            counts["asleep"] = counts["tracked"] - counts["quarantined"] - len(self.memory.awake)
        return Census(**counts)

    def select(
        self, search: str = "", offset: int = 0, limit: int = 100, only: str | None = None
    ) -> Selection:
        """A page of the series whose names hold `search`, in order of urgency and name. None is woken.

        Args:
            only: Keeps those that a field of `Census` counts, such as `blind` or `silenced`.
        """
        with self.lock:
            indexes = [partition.index for partition in self._partitions.values()]
            matching, names = series_index.select(indexes, search, offset, limit, only)
            return Selection(matching, [series for name in names if (series := self.find(name))])

    def changes(
        self,
        start: float | None = None,
        end: float | None = None,
        limit: int = 1000,
        provisional: bool = False,
    ) -> list[Listed[ChangePoint]]:
        """The standing change points of all series between two times, newest first."""
        with self.lock:
            lines = [line for partition in self._partitions.values() for line in partition.changes.lines()]
        return timeline.newest(
            lines, start, end, limit, lambda point: provisional or point.status != "provisional"
        )

    def change_of(self, incident: Listed[Incident]) -> ChangePoint | None:
        with self.lock:
            partition = self._partitions.get(incident.partition)
            changes = partition.changes.of(incident.series) if partition else []
        return next((change for change in changes if change.id == incident.item.id), None)

    def incidents(
        self, limit: int = 100, start: float | None = None, end: float | None = None
    ) -> list[Listed[Incident]]:
        """The incidents of all series that reach between two times, newest first."""
        with self.lock:
            lines = [line for partition in self._partitions.values() for line in partition.incidents.lines()]
        return timeline.newest(lines, start, end, limit)

    def open_incidents(self, limit: int) -> list[Listed[Incident]]:
        with self.lock:
            lines = [line for partition in self._partitions.values() for line in partition.incidents.lines()]
        standing = (line for line in lines if line.reach == math.inf)
        return timeline.newest(standing, None, None, limit, lambda incident: incident.end is None)

    def incidents_of(self, series: Series) -> list[Incident]:
        with self.lock:
            partition = self._partitions.get(series.partition)
            return partition.incidents.of(series.name) if partition else []
