"""What a run of the benchmarks was asked for."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

PEERS = ("PyChest", "ClaSP", "ClaSS", "ruptures", "ADWIN", "neighbours", "RCF", "RCF-8", "RCF-1")


@dataclass(frozen=True)
class Options:
    """The command line's choices.

    Attributes:
        scale: Multiplies the size of every workload. Figures are meant to be read at 1.
        seed: Seeds all generated data.
        data: A folder that holds the public data sets, at any depth.
        peer_python: The interpreter of the peers' environment, if a peer in it is wanted.
        without: The peers to leave out, from `PEERS`.
        runs: How often each suite is run.
    """

    scale: float = 1.0
    seed: int = 0
    data: Path | None = None
    peer_python: Path | None = None
    without: tuple[str, ...] = ()
    runs: int = 1

    def wants(self, name: str) -> bool:
        """`name` starts with a peer's."""
        return not name.startswith(self.without)

    def sized(self, count: int) -> int:
        return max(1, round(count * self.scale))
