"""A steady feed, some instances, the faults that can befall them, and the verdict."""

import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

from stream.kafka.adapter import clients
from tests.support.instance import Instance
from tests.support.pipeline import MIN_SEGMENT, Sensors, unkeyed
from tests.support.waiting import PATIENCE, wait_until

UNREADABLE = (b"{broken", b"\xff\xfe\x00", b'{"value": "text among numbers"}', b'{"control": "explode"}')
FLAGS = (f"--min-segment={MIN_SEGMENT}", "--max-memory=500M", "--max-awake=2")  # the rest sleep
FEED_PAUSE = 0.08
FIRST_STEP = 400  # enough for a change
LIFETIME = 2000  # then new series take over, since trackers learn the old ones' steps as a routine
FEED_STEP = 5  # observations of each series between pauses


class Trial(ExitStack):
    """Each fault returns once the service is making progress again.

    With `scattered`, each series' messages go to another partition at each step of the feed.
    """

    def __init__(self, pipeline, seed=0, series=8, scattered=False):
        super().__init__()
        self.pipeline = pipeline
        self.random = random.Random(seed)
        self._seed, self._scattered = seed, scattered
        self.generations = [Sensors(series, seed)]
        self.instances, self.spawned = [], []
        self.unreadable = []
        self._done = threading.Event()
        first = self._messages(FIRST_STEP)
        pipeline.send(first[:-series] if scattered else first)
        pipeline.send(unkeyed(first[-series:]) if scattered else ())
        pool = self.enter_context(ThreadPoolExecutor(1))
        self.callback(self._done.set)
        self._feeding = pool.submit(self._feed, random.Random(seed))

    def spawn(self):
        instance = self.enter_context(Instance(self.pipeline.options, *FLAGS, forked=True))
        self.instances.append(instance)
        self.spawned.append(instance)
        return instance

    def join(self):
        self.spawn()
        self.recover()

    def leave(self):
        """SIGTERM."""
        leaving = self._take()
        assert leaving.terminate() == 0, leaving.log()
        self.recover()

    def kill(self):
        """kill -9, at a random moment of its work."""
        self._take().kill()
        self.join()

    def kill_while_starting(self):
        """kill -9 a newcomer as it joins or restores."""
        newcomer = self.spawn()
        wait_until(lambda: "Assigned partitions" in newcomer.log(), "the newcomer's assignment")
        time.sleep(self.random.uniform(0, 0.2))
        self.instances.pop().kill()
        self.recover()

    def freeze(self):
        """SIGSTOP until the group has given its partitions away and moved on, then SIGCONT."""
        frozen = self._take()
        frozen.freeze()
        self.recover()
        frozen.wake()
        self.instances.append(frozen)
        self.recover()

    def recover(self):
        """Wait until every instance is ready in a settled group, and all input so far has been committed."""
        if not self.instances:
            self.spawn()

        def settled():
            ready = all(instance.ready() for instance in self.instances)
            return ready and self.pipeline.members() == len(self.instances)

        wait_until(settled, "the group to settle")
        self.pipeline.catch_up()

    def verify(self):
        """End the feed and compare everything committed with an undisturbed run. Returns the events."""
        self._done.set()
        self._feeding.result(PATIENCE)
        self.recover()
        for instance in self.instances:
            assert instance.terminate() == 0, instance.log()
        events = self.pipeline.events()
        expected = {name: found for each in self.generations for name, found in each.expected().items()}
        different = sorted(
            name for name in {*events, *expected} if events.get(name, []) != expected.get(name)
        )
        assert not different, f"the events of {different} differ from an undisturbed run's"
        letters = [(int(d["partition"]), int(d["offset"]), d["value"]) for d in self.pipeline.dead_letters()]
        sent = [(receipt.value.partition, receipt.value.offset, value) for receipt, value in self.unreadable]
        assert sorted(letters) == sorted(sent), "the dead letters differ from the unreadable messages"
        return events

    def observations(self):
        return sum(len(values) for each in self.generations for values in each.values.values())

    def _messages(self, count):
        values, number = self.generations[-1].values, len(self.generations)
        if min(map(len, values.values())) >= LIFETIME:
            self.generations.append(Sensors(len(values), self._seed + 1000 * number, prefix=f"pump{number}"))
            count = FIRST_STEP
        return self.generations[-1].messages(count)

    def _take(self):
        time.sleep(self.random.uniform(0, 0.5))
        return self.instances.pop(self.random.randrange(len(self.instances)))

    def _feed(self, dice):
        topic, partitions = self.pipeline.options.input_topic, len(self.pipeline.ends())
        with closing(clients.producer(self.pipeline.connection, linger_ms=10)) as producer:
            while not self._done.wait(FEED_PAUSE):
                messages = self._messages(FEED_STEP)
                places = {key: dice.randrange(partitions) for key, _ in messages if self._scattered}
                receipts = [
                    producer.send(topic, value, key, partition=places.get(key)) for key, value in messages
                ]
                if dice.random() < 0.2:
                    value = dice.choice(UNREADABLE)
                    key = dice.choice(messages)[0]
                    receipts.append(producer.send(topic, value, key, partition=places.get(key)))
                    self.unreadable.append((receipts[-1], value))
                for receipt in receipts:
                    receipt.get(PATIENCE)
