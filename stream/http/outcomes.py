"""What a control did, for its sender."""

from __future__ import annotations

from typing import Any

from clubchapo import format_time
from stream.decode.readings import Command, Control
from stream.processing.output import Effect
from stream.processing.series import State

NAMED = 1000  # series in a reply
DONE: dict[Command, str] = {
    "accept": "Accepted. That behaviour is normal too, and its incident is closed.",
    "mark_normal": "Only the present behaviour is normal now. To keep the earlier normal too, use accept.",
    "reset": "Forgotten. The series learns what is normal from its next observations.",
}
ANSWERED = {
    True: "That behaviour is expected, so those like it alert nobody.",
    False: "That behaviour is a fault, so those like it are alerted.",
}
STATES: dict[State | None, str] = {
    "abnormal": " The series is abnormal.",
    "watching": " The series is normal.",
}
NOT_DONE: dict[State | None, str] = {
    None: "There is no such series, so nothing changed.",
    "warming": "The series is still learning what is normal, so nothing changed.",
    "blind": "The series has no channel that can be watched, so nothing changed.",
    "quarantined": "The series is quarantined until it is reset, so nothing changed.",
    "watching": "The series is not abnormal, so nothing changed.",
    "abnormal": "The series is still abnormal: nothing changed.",
}


def outcome(effect: Effect) -> dict[str, Any]:
    until = None if effect.silenced_until is None else format_time(effect.silenced_until)
    return {
        "series": effect.control.series,
        "control": effect.control.command,
        "result": "applied" if effect.changed else "no_effect",
        "detail": _in_words(effect, until),
        "state": effect.after,
        "silenced_until": until,
    }


def pending(control: Control, partition: int) -> dict[str, Any]:
    words = f"Written to partition {partition}. It takes effect when the group has read up to it."
    return {"series": control.series, "control": control.command, "result": "pending", "detail": words}


def outcome_for_many(control: Control, result: str, matched: int, touched: list[str]) -> dict[str, Any]:
    which = f"{len(touched):,} series" + f" of {matched:,}" * (len(touched) < matched)
    words = {
        "dry_run": f"It would go to {which}. Nothing was done.",
        "applied": f"Done for {which}.",
        "pending": f"Written for {which}. It takes effect when the group has read up to it.",
        "no_effect": f"It could change none of the {matched:,} series.",
    }
    counts = {"matched": matched, "touched": len(touched), "series": touched[:NAMED]}
    return {"control": control.command, "result": result, "detail": words[result], **counts}


def _in_words(effect: Effect, until: str | None) -> str:
    command = effect.control.command
    if command == "answer":
        return _of_answer(effect)
    if command == "accept" and effect.changed:
        return DONE[command] + STATES.get(effect.after, "")
    if command != "silence":
        return DONE[command] if effect.changed else NOT_DONE[effect.before]
    if (start := effect.control.start) is not None and effect.control.until is None:
        return "The planned silence is cancelled." if effect.changed else "No silence is planned from then."
    if start is not None and (end := dict(effect.planned).get(start)) is not None:
        return f"A silence is planned from {format_time(start)} until {format_time(end)}."
    if until is not None:
        return f"Silenced until {until}. Detection goes on."
    if effect.changed:
        return "The silence is lifted."
    if effect.control.until is None:
        return "The series was not silenced, so nothing changed."
    return "That time is not after the series' latest, so it is not silenced."


def _of_answer(effect: Effect) -> str:
    name, expected = effect.control.name, effect.control.expected
    if not effect.changed:
        return f"Nothing changed: {effect.problem or 'that was the answer already'}."
    named = [] if name is None else ["Named, with those like it." if name.strip() else "Its name is removed."]
    return " ".join(named + ([] if expected is None else [ANSWERED[expected] + STATES.get(effect.after, "")]))
