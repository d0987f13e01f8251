"""What the service lends to each of its sessions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from prometheus_client import Counter

from stream.http.events import RecentEvents
from stream.kafka.options import KafkaOptions
from stream.kafka.partitions import OwnedPartitions
from stream.monitoring.metrics import Metrics
from stream.processing.processor import Processor


@dataclass
class Context:
    """What one session takes over from the last.

    Attributes:
        instance: Tells this process's transactional id from those of the others.
        lost: Counts input that the brokers deleted before it was read.
        pulse: Called during long work. It raises if the service is to stop.
        report: Hears why the session is waiting.
    """

    options: KafkaOptions
    owned: OwnedPartitions[Processor]
    instance: str
    metrics: Metrics
    events: RecentEvents
    lost: Counter
    pulse: Callable[[], None]
    report: Callable[[str], None]
