"""Feeds, a clock and a store for tests of the processor and the service around it."""

import json

import numpy as np

from clubchapo import Incident, Settings, Tracker
from stream.decode.readings import Message
from stream.embedded.options import EmbeddedOptions
from stream.embedded.service import EmbeddedService
from stream.http.options import HttpOptions
from stream.processing.options import ProcessingOptions
from stream.processing.processor import Processor
from stream.state.records import CHUNK_BYTES

SETTINGS = Settings(min_segment=60, window=720)
START = 1_773_051_273
STEP_AT = 400


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count).round(4).tolist()


def step(seed=0, after=300):
    """Noise whose level jumps far at STEP_AT."""
    return [value + 10 * (index >= STEP_AT) for index, value in enumerate(noise(STEP_AT + after, seed))]


def observations(name, values, start=START):
    return [{"series": name, "time": start + index, "value": value} for index, value in enumerate(values)]


def news_of(name, values, times=None, settings=SETTINGS):
    """What a service should publish of a series: all that an undisturbed tracker has to tell."""
    tracker = Tracker.from_settings(settings)
    tracker.update(values, times)
    return [event.to_dict(name) for event in tracker.news]


def heat_is_critical(monkeypatch):
    """Whatever the detector makes of them, incidents in the channel `heat` are critical, and no others."""

    def severity(incident):
        return "critical" if "heat" in incident.channels else "warning"

    def store(incident, _):
        vars(incident)["severity"] = severity(incident)

    monkeypatch.setattr(Incident, "severity", property(severity, store))


def message(content, key=None, timestamp=None):
    return Message(json.dumps(content).encode(), key and key.encode(), timestamp)


class Clock:
    def __init__(self):
        self.now = float(START)

    def __call__(self):
        return self.now


class Rig:
    """A durable processor on a dict, which stands for a compacted topic."""

    chunk_bytes = CHUNK_BYTES

    def __init__(self, settings=SETTINGS, **options):
        self.records, self.events, self.clock = {}, [], Clock()
        self.restart(settings, **options)

    def restart(self, settings=SETTINGS, **options):
        self.processor = Processor(lambda _: settings, ProcessingOptions(**options), True, clock=self.clock)
        self.processor.load(0, dict(self.records))

    def send(self, *contents, patient=False):
        """Commits each content as a message."""
        self.processor.process([message(content) for content in contents])
        return self.commit(patient)

    def wait(self, seconds):
        self.clock.now += seconds
        self.processor.tick()
        return self.commit()

    def tracker(self, name):
        series = self.processor.find(name)
        self.processor.settle(series)
        return series.tracker

    def commit(self, patient=False):
        if not patient:
            self.processor.finish()
        output = self.processor.take(self.chunk_bytes)
        for _, key, value in output.records:
            if value is None:
                self.records.pop(key, None)
            else:
                self.records[key] = value
        self.events += [event.to_dict() for event in output.events]
        return output


def embedded(path, listen="127.0.0.1:0", token=None, keep_events=1000, labelled=100, **options):
    return EmbeddedService(
        lambda _: SETTINGS,
        ProcessingOptions(**options),
        EmbeddedOptions(path, keep_events),
        HttpOptions(listen, token, labelled),
    )
