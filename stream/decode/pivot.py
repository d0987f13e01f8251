"""Makes a label's values the channels of one series of peers."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import groupby

from stream.common.labels import prometheus_name, read_name, series_key
from stream.decode.readings import SOLE_CHANNEL, Cell, Parts, Readings

PEERS = "(peers)"  # the label's value in the name of such a series

Moment = tuple[float, int]  # a time, and how many values of one member have had it before


def has_peers(series: str) -> bool:
    return PEERS in series and PEERS in read_name(series).labels.values()


def pivot(parts: Parts, label: str) -> Parts:
    """The label may be in a series' name, or be one of its fields. Readings without it pass as they are.

    Each field makes a series of its own, in which the values that have one time are one observation.

    >>> a, b = Readings("cpu,host=a", {"idle": [90]}, [60.0]), Readings("cpu,host=b", {"idle": [80]}, [60.0])
    >>> pivot([a, b], "host")
    [Readings(series='cpu_idle,host=(peers)', columns={'a': [90], 'b': [80]}, times=[60.0])]
    """
    result = Parts()
    for _, run in groupby(parts, type):
        tables: defaultdict[str, _Table] = defaultdict(_Table)
        for part in run:
            if isinstance(part, Readings) and (members := _members(part, label)):
                for field in part.columns.keys() - {label}:
                    tables[_name(part.series, label, field)].add(members, part.columns[field], part.times)
            else:
                result.append(part)
        result += (readings for name in sorted(tables) for readings in tables[name].readings(name))
    return result


class _Table:
    def __init__(self) -> None:
        self._cells: defaultdict[str, dict[Moment, Cell]] = defaultdict(dict)
        self._seen = Counter[tuple[str, float]]()

    def add(self, members: list[str], cells: Iterable[Cell], times: list[float | None] | None) -> None:
        for member, cell, given in zip(members, cells, times or [None] * len(members), strict=True):
            if cell is not None:
                column, moment = self._cells[member], (float("inf") if given is None else given, 0)
                if moment in column:
                    self._seen[member, moment[0]] += 1
                    moment = moment[0], self._seen[member, moment[0]]
                column[moment] = cell

    def readings(self, name: str) -> Iterator[Readings]:
        if moments := sorted(set[Moment]().union(*self._cells.values())):
            columns = {member: list(map(column.get, moments)) for member, column in self._cells.items()}
            yield Readings(name, columns, [None if time == float("inf") else time for time, _ in moments])


def _members(readings: Readings, label: str) -> list[str]:
    """That of each row, or nothing."""
    if label in readings.columns:
        cells = (int(c) if type(c) is float and c.is_integer() else c for c in readings.columns[label])
        return ["(none)" if cell is None else str(cell) for cell in cells]
    member = read_name(readings.series).labels.get(label, PEERS)
    return [] if member == PEERS else [member] * readings.count


@lru_cache(maxsize=4096)
def _name(series: str, label: str, field: str) -> str:
    metric, labels = read_name(series)
    metric = "_".join(filter(None, (metric, field))) if field != SOLE_CHANNEL else metric
    if labels and series.endswith('"}'):
        return prometheus_name({**labels, label: PEERS, "__name__": metric})
    return series_key(metric, {**labels, label: PEERS}.items())
