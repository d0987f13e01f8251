"""Keeps the process within its memory: idle series are put to sleep, and sleeping ones are spilled to disk.

It goes by what the system measures, since no estimate holds for every kind of series. Freed memory is
reused more often than it is given back, so a high reading is not answered again and again. Each new high
lowers two caps, on the series awake and on the sleeping ones' bytes in memory, and those are then held. The
first is raised again by degrees while there is room.
"""

from __future__ import annotations

import gc
import logging
import math
import threading
from collections import OrderedDict
from collections.abc import Callable
from time import monotonic
from typing import Any
from weakref import WeakValueDictionary

from clubchapo import SettingsError
from stream.processing import footprint
from stream.processing.options import ProcessingOptions
from stream.processing.series import Series
from stream.state.spill_store import SpillStore

log = logging.getLogger(__name__)

# Shares of the room between the process's size at its start and its limit. What is left above them is for
# what comes and goes: a batch of messages, a commit, a reply.
EASY = 0.55  # below this, the caps are lifted
TIGHT = 0.6  # above this, they are lowered
STEP = 0.02  # and again for each further rise of this much
CROWDED = (
    0.7  # below this, more series may wake by degrees; above it, sleeping series are spilled however few
)
FULL = 0.82  # above this, work waits for memory to be freed; if none can be for long, new series are refused
EXHAUSTED = 0.95
EVICTED_SHARE = (
    0.4  # sleeping series that take less stay in memory, so that a disk is needed only for a crowd
)
CUT = 0.8  # what is left of a cap when it is lowered

LEAST_ROOM = 32 * 2**20
LOOK_SECONDS = 0.002  # too short to allocate more than a few megabytes
RAISE_SECONDS = 1.0  # between two raises of the cap on series awake
FEW_AWAKE = 1000  # sleeping series are spilled to make room for this many, which are probably the busy ones
CALM_SECONDS = 10.0  # before lifting the caps, or trying again what has failed
LASTING_SECONDS = 10.0  # after which a shortage is no passing one
EVICTIONS_PER_CALL = 3  # more than the one series that a call can wake, but no pause to speak of
NEWCOMERS = 16  # of which one stays awake while there is no room for more
SPILL_BYTES = 2**20  # the least that is worth spilling


class Memory:
    """Only `spill_store` may be called without holding `lock`.

    Attributes:
        limit: The resident bytes allowed.
        folder: Where new stores spill.
        room: The bytes that were free at the start.
        awake: The series that may be evicted, in that order, each with the function that does it.
        full: Whether it has long had no room for new series, after freeing all that it can.
        exhausted: Whether it has no room for anything.
    """

    def __init__(self, options: ProcessingOptions, guarded: bool) -> None:
        self.lock = threading.RLock()
        self.folder, self._max_awake = options.spill_dir, options.max_awake or math.inf
        footprint.give_back()
        self._start = taken = footprint.present().resident
        self.limit = footprint.allowed(options.max_memory)
        self.room = max(self.limit - taken, LEAST_ROOM)
        if guarded and self.limit - taken < LEAST_ROOM:
            raise SettingsError(
                f"{_size(self.limit)} of memory is too little: the service takes {_size(taken)} before its "
                "first series; raise --max-memory, or the container's limit"
            )
        self.awake: OrderedDict[Series, Callable[[Series], None]] = OrderedDict()
        self.full = self.exhausted = False
        self._short_since = math.inf
        self._stores: WeakValueDictionary[tuple[bool, int], SpillStore[Any]] = WeakValueDictionary()
        self._most_awake, self._most_held = self._max_awake, math.inf
        self._high = 0.0
        self._look_at = 0.0 if guarded else math.inf
        self._lowered_at = self._raised_at = self._freed_at = self._failed_at = -math.inf
        self._disk_error: OSError | None = None
        self._keeping = False
        self._newcomer: Series | None = None
        self._newcomers = 0

    def spill_store(self, grown: Callable[[], None] | None = None, small: bool = False) -> SpillStore[Any]:
        """`grown` takes the place of `keep` after each write.

        A store of `small` items is spilled last, since each costs as much to move as one that frees far more.
        """
        with self.lock:
            store: SpillStore[Any] = SpillStore(self.folder, self.lock, grown or self.keep)
            self._stores[small, id(store)] = store
        return store

    @property
    def short(self) -> bool:
        """Whether input should wait, while the work in hand is finished and its memory freed."""
        with self.lock:
            self.keep()
        return self._short_since < math.inf and not self.full

    @property
    def held(self) -> int:
        """Bytes of sleeping series in memory."""
        with self.lock:
            return sum(store.held for store in self._stores.values())

    @property
    def spilled(self) -> int:
        """Bytes of sleeping series on disk."""
        with self.lock:
            return sum(store.spilled for store in self._stores.values())

    def admit(self, series: Series, evict: Callable[[Series], None]) -> None:
        """Counts a series as awake. With no room for it, it mostly displaces the one that woke before it.

        So a crowd of seldom-used series does not drive out the busy ones, and each of the crowd is stored
        while it is still in the processor's cache. This is bimodal insertion (Qureshi and others, 2007).
        """
        if len(self.awake) >= self._most_awake and self._newcomer and self._newcomer in self.awake:
            self._newcomers += 1
            if self._newcomers % NEWCOMERS:
                self.awake.move_to_end(self._newcomer, last=False)
        self.awake[series], self._newcomer = evict, series

    def keep(self) -> None:
        """To be called whenever memory may have grown. The series that was used last stays awake."""
        if self._keeping or (len(self.awake) <= self._most_awake and monotonic() < self._look_at):
            return
        self._keeping = True
        try:
            self._evict(min(len(self.awake) - self._most_awake, EVICTIONS_PER_CALL))
            if (now := monotonic()) >= self._look_at:
                self._look(now)
                self._look_at = monotonic() + LOOK_SECONDS
        finally:
            self._keeping = False

    def make_room(self, count: int) -> bool:
        """Whether `count` more bytes can be had for a moment, freeing them if need be."""
        share = count / self.room
        if share > STEP and share < EXHAUSTED and self.used() + share > EXHAUSTED:
            self._keeping = True
            try:
                return self._free(EXHAUSTED - share) + share <= EXHAUSTED
            finally:
                self._keeping = False
        return share < EXHAUSTED

    def used(self) -> float:
        """The share of the room that is taken."""
        return (footprint.present().resident - self._start) / self.room

    def shortage(self) -> str:
        """What to tell whoever is refused."""
        words = f"the service is at its limit of {_size(self.limit)} of memory; raise --max-memory"
        if self._disk_error is None:
            return f"{words}, or add an instance"
        return f"{words}, or give it a --spill-dir that it can write to ({self._disk_error})"

    def _look(self, now: float) -> None:
        used = self.used()
        risen = used > max(TIGHT, self._high + STEP)
        pause = RAISE_SECONDS if self._short_since < math.inf and not self.full else CALM_SECONDS
        if used > FULL and (risen or now - self._freed_at > pause or self._short_since == math.inf):
            used = self._high = self._free(CROWDED)
            self._short_since, self._freed_at = min(self._short_since, now), monotonic()
            if used > FULL and not self.full and now - self._short_since >= LASTING_SECONDS:
                log.error("New series are refused: %s", self.shortage())
                self.full = True
        elif risen:
            self._lower(CUT, spill=used > CROWDED or self.held > EVICTED_SHARE * self.room)
            self._high = used
            footprint.give_back()
        elif used < EASY and now - self._lowered_at > CALM_SECONDS:
            self._most_awake, self._most_held, self._high = self._max_awake, math.inf, 0.0
        elif now - max(self._lowered_at, self._raised_at) > RAISE_SECONDS:
            self._raise(used, now)
        if used <= FULL:
            self.full, self._short_since = False, math.inf
        self.exhausted = used > EXHAUSTED and self._short_since < math.inf
        if self._most_held < math.inf and (excess := self.held - self._most_held) >= SPILL_BYTES:
            self._spill(excess)

    def _lower(self, share: float, spill: bool) -> None:
        if self._lowered_at == -math.inf:
            log.info("Memory is nearing its limit of %s, so idle series will sleep", _size(self.limit))
        self._most_awake = max(int(share * min(len(self.awake), self._most_awake)), 1)
        if spill:
            self._most_held = share * min(self.held, self._most_held)
        self._lowered_at = monotonic()

    def _raise(self, used: float, now: float) -> None:
        """The cap may have been lowered for memory that has since been freed, or spilled."""
        self._raised_at = now
        if len(self.awake) < self._most_awake or self._most_awake >= self._max_awake:
            return
        if used < CROWDED:
            self._most_awake = min(max(self._most_awake // CUT, self._most_awake + 8), self._max_awake)
        elif self._most_awake < FEW_AWAKE and self.held > SPILL_BYTES:
            self._most_held = CUT * self.held
            footprint.give_back()

    def _free(self, goal: float) -> float:
        """Frees memory until no more than a share of the room is used, or none is left to free."""
        gc.collect()
        while True:
            footprint.give_back()
            before = len(self.awake), self.held
            if (used := self.used()) <= goal:
                return used
            self._lower(0.5, spill=True)
            self._evict(len(self.awake) - self._most_awake)
            self._spill(self.held - self._most_held)
            if (len(self.awake), self.held) == before:
                return used

    def _evict(self, count: float) -> None:
        for _ in range(int(max(count, 0))):
            series, evict = self.awake.popitem(last=False)
            evict(series)

    def _spill(self, count: float) -> None:
        if count <= 0 or monotonic() - self._failed_at < CALM_SECONDS:
            return
        try:
            for last in (False, True):
                count -= _spill_evenly(
                    [one for (small, _), one in self._stores.items() if small == last], count
                )
        except OSError as error:
            if self._disk_error is None:
                log.warning("Sleeping series stay in memory, since they cannot be spilled to disk: %s", error)
            self._disk_error, self._failed_at = error.with_traceback(None), monotonic()
        else:
            self._disk_error = None


def _spill_evenly(stores: list[SpillStore[Any]], count: float) -> float:
    """Each store gives its part of `count` bytes. Returns how many of those they had."""
    held = sum(store.held for store in stores)
    count = min(count, held)
    for store in stores if count else ():
        store.spill(math.ceil(count / held * store.held))
    return count


def _size(count: int) -> str:
    return f"{count / 2**20:,.0f} MiB"
