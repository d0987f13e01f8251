"""A trial as JSON values."""

from __future__ import annotations

from typing import Any

from clubchapo import format_time
from stream.backtest.labels import LabelledIncident
from stream.backtest.replay import Alerted
from stream.backtest.trial import Run, Trial, tally

Json = dict[str, Any]


def alerts_in_order(runs: list[Run]) -> list[tuple[Run, Alerted]]:
    """As the person on call would have had them."""
    alerts = [(run, alerted) for run in runs for alerted in run.alerts]
    times = [run.recording.time(alerted.sent) for run, alerted in alerts]
    keys = [alerted.sent for _, alerted in alerts] if None in times else [time or 0.0 for time in times]
    return [alerts[number] for number in sorted(range(len(alerts)), key=keys.__getitem__)]


def groups(runs: list[Run]) -> list[tuple[Run, list[Alerted]]]:
    """The alerts that are like some other, in the order of each group's first. Groups count from 1."""
    alike: dict[object, tuple[Run, list[Alerted]]] = {}
    for run, alerted in alerts_in_order(runs):
        if alerted.kind:
            alike.setdefault((run.recording.name, alerted.kind), (run, []))[1].append(alerted)
    return [(run, alerts) for run, alerts in alike.values() if len(alerts) > 1]


def group_numbers(runs: list[Run]) -> dict[tuple[str, Alerted], int]:
    numbered = enumerate(groups(runs), 1)
    return {(run.recording.name, alerted): number for number, (run, alerts) in numbered for alerted in alerts}


def as_json(trial: Trial, dated: bool, toml: str) -> Json:
    numbers = group_numbers(trial.chosen)

    def place(run: Run, prefix: str, row: int) -> Json:
        time = run.recording.time(row) if dated else None
        return {f"{prefix}index": row, f"{prefix}time": None if time is None else format_time(time)}

    def span(run: Run, name: str, start: int, stop: int) -> Json:
        return {name: stop - start, f"{name}_seconds": run.recording.seconds(start, stop)}

    def of_alert(run: Run, alerted: Alerted) -> Json:
        return {
            "series": run.recording.name,
            **place(run, "", alerted.start),
            **place(run, "detected_", alerted.sent),
            **span(run, "delay", alerted.start, alerted.sent),
            **span(run, "length", alerted.start, alerted.end),
            "severity": alerted.severity,
            **({} if alerted.critical is None else place(run, "critical_", alerted.critical)),
            "outcome": alerted.outcome,
            "group": numbers.get((run.recording.name, alerted)),
            **({"needless": not run.caught(alerted)} if trial.labelled else {}),
            "cause": [cause.to_dict() for cause in alerted.cause],
        }

    def of_incident(run: Run, incident: LabelledIncident) -> Json:
        start, end, alerted = incident
        return {
            "series": run.recording.name,
            **place(run, "", start),
            **span(run, "length", start, end),
            "caught": alerted is not None,
            **(span(run, "delay", start, max(alerted.sent, start)) if alerted else {}),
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
            "calls": counts.alerts,
            "critical": counts.critical,
            "calls_a_week": trial.a_week(counts.alerts),
            "share_abnormal": counts.abnormal,
            **(by_labels if trial.labelled else {}),
        }

    incidents = [of_incident(run, incident) for run in trial.chosen for incident in run.incidents]
    return {
        "series": [run.recording.name for run in trial.chosen],
        "observations": trial.observations,
        "seconds": trial.seconds,
        "calls": [of_alert(*pair) for pair in alerts_in_order(trial.chosen)],
        "modes": [
            {"series": run.recording.name, **mode.to_dict(run.recording.name)}
            for run in trial.chosen
            for mode in run.modes
        ],
        **({"incidents": incidents, "advised_sensitivity": trial.better()} if trial.labelled else {}),
        "sensitivities": [of_level(*pair) for pair in trial.levels.items()],
        "toml": toml,
    }
