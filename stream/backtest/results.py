"""A trial as JSON values."""

from __future__ import annotations

from typing import Any

from clubchapo import format_time
from stream.backtest.labels import Incident
from stream.backtest.replay import Call
from stream.backtest.trial import Run, Trial, tally

Json = dict[str, Any]


def calls_in_order(runs: list[Run]) -> list[tuple[Run, Call]]:
    """As the person on call would have had them."""
    calls = [(run, call) for run in runs for call in run.calls]
    times = [run.recording.time(call.called) for run, call in calls]
    keys = [call.called for _, call in calls] if None in times else [time or 0.0 for time in times]
    return [calls[number] for number in sorted(range(len(calls)), key=keys.__getitem__)]


def groups(runs: list[Run]) -> list[tuple[Run, list[Call]]]:
    """The calls that are like some other, in the order of each group's first. Groups count from 1."""
    alike: dict[object, tuple[Run, list[Call]]] = {}
    for run, call in calls_in_order(runs):
        if call.kind:
            alike.setdefault((run.recording.name, call.kind), (run, []))[1].append(call)
    return [(run, calls) for run, calls in alike.values() if len(calls) > 1]


def group_numbers(runs: list[Run]) -> dict[tuple[str, Call], int]:
    numbered = enumerate(groups(runs), 1)
    return {(run.recording.name, call): number for number, (run, calls) in numbered for call in calls}


def as_json(trial: Trial, dated: bool, toml: str) -> Json:
    numbers = group_numbers(trial.chosen)

    def place(run: Run, prefix: str, row: int) -> Json:
        time = run.recording.time(row) if dated else None
        return {f"{prefix}index": row, f"{prefix}time": None if time is None else format_time(time)}

    def span(run: Run, name: str, start: int, stop: int) -> Json:
        return {name: stop - start, f"{name}_seconds": run.recording.seconds(start, stop)}

    def of_call(run: Run, call: Call) -> Json:
        return {
            "series": run.recording.name,
            **place(run, "", call.start),
            **place(run, "detected_", call.called),
            **span(run, "delay", call.start, call.called),
            **span(run, "length", call.start, call.end),
            "severity": call.severity,
            **({} if call.critical is None else place(run, "critical_", call.critical)),
            "outcome": call.outcome,
            "group": numbers.get((run.recording.name, call)),
            **({"needless": not run.caught(call)} if trial.labelled else {}),
            "cause": [cause.to_dict() for cause in call.cause],
        }

    def of_incident(run: Run, incident: Incident) -> Json:
        start, end, call = incident
        return {
            "series": run.recording.name,
            **place(run, "", start),
            **span(run, "length", start, end),
            "caught": call is not None,
            **(span(run, "delay", start, max(call.called, start)) if call else {}),
        }

    def of_level(level: int, runs: list[Run]) -> Json:
        counts = tally(runs)
        by_labels = {
            "caught": counts.caught,
            "needless": counts.needless,
            "share_healthy_abnormal": counts.healthy_abnormal,
        }
        return {
            "sensitivity": level,
            "calls": counts.calls,
            "critical": counts.critical,
            "calls_a_week": trial.a_week(counts.calls),
            "share_abnormal": counts.abnormal,
            **(by_labels if trial.labelled else {}),
        }

    incidents = [of_incident(run, incident) for run in trial.chosen for incident in run.incidents]
    return {
        "series": [run.recording.name for run in trial.chosen],
        "observations": trial.observations,
        "seconds": trial.seconds,
        "calls": [of_call(*pair) for pair in calls_in_order(trial.chosen)],
        "modes": [
            {"series": run.recording.name, **mode.to_dict(run.recording.name)}
            for run in trial.chosen
            for mode in run.modes
        ],
        **({"incidents": incidents, "advised_sensitivity": trial.better()} if trial.labelled else {}),
        "sensitivities": [of_level(*pair) for pair in trial.levels.items()],
        "toml": toml,
    }
