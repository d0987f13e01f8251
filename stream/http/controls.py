"""POST /v1/controls, which the page's buttons use. It works the same with a broker and without."""

from __future__ import annotations

import asyncio
from typing import Any

import msgspec
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from stream.common.errors import ServiceError
from stream.decode.controls import ARGUMENTS, new_control
from stream.decode.options import CONTROL_FIELD, Layout
from stream.decode.readings import Control, Refusal, excerpt
from stream.decode.times import time_or
from stream.group.members import Discovery
from stream.group.queries import Detail
from stream.group.scatter import Group
from stream.http.api import sole_content
from stream.http.ingest import Inbox, read_body, refused
from stream.http.outcomes import outcome, outcome_for_many, pending
from stream.http.replies import HttpError, reply
from stream.http.targets import of_pattern, of_storm
from stream.processing.output import Effect

LARGEST_BODY = 2**22  # room for the ids of a large storm's incidents
FOR_INCIDENTS = ("accept", "answer")


class _Body(msgspec.Struct):
    control: str
    series: str | None = None
    match: str | None = None
    storm: str | None = None
    dry_run: bool = False
    incidents: list[str | int] | None = None


class Controls:
    def __init__(
        self, group: Group, layout: Layout, inbox: Inbox | None, discovery: Discovery | None
    ) -> None:
        self._group, self._layout, self._inbox, self._discovery = group, layout, inbox, discovery

    def route(self) -> Route:
        return Route("/v1/controls", self._post, methods=["POST"])

    async def _post(self, request: Request) -> Response:
        try:
            control, body = _read(await read_body(request, LARGEST_BODY))
            if body.series is None:
                return await self._for_many(control, body)
            series = sole_content(await self._group.ask_holder(Detail(control.series)), control.series)
            _check_subject(control, series)
            if self._inbox is None:
                return await self._through_kafka(control, series)
            receipt = await asyncio.wrap_future(self._inbox.submit([control]))
        except Refusal as refusal:
            raise refused(refusal) from None
        except ServiceError as error:
            raise HttpError(503, "unavailable", str(error), {"Retry-After": "1"}) from None
        return reply(outcome(receipt.controls[0]))

    async def _for_many(self, control: Control, body: _Body) -> Response:
        only = None if body.incidents is None else set(map(str, body.incidents))
        subject: dict[str, Any]
        if body.match is not None:
            targets, subject = await of_pattern(self._group, control, body.match, only), {"match": body.match}
        else:
            targets = await of_storm(self._group, control, str(body.storm), only)
            subject = {"storm": body.storm}
        if body.dry_run and control.command in FOR_INCIDENTS:
            subject["incidents"] = targets.incidents
        result = "dry_run" if body.dry_run else "applied" if targets.controls else "no_effect"
        if result == "applied" and self._inbox is not None:
            await asyncio.wrap_future(self._inbox.submit([each for each, _ in targets.controls]))
        elif result == "applied" and not await run_in_threadpool(self._brokers().deliver, targets.controls):
            result = "pending"
        touched = list(dict.fromkeys(each.series for each, _ in targets.controls))
        return reply(
            subject | outcome_for_many(control, result, targets.matched, touched),
            202 if result == "pending" else 200,
        )

    def _brokers(self) -> Discovery:
        if self._discovery is None:
            raise ServiceError("this service takes no controls")
        if CONTROL_FIELD in (
            *(self._layout.columns or ()),
            self._layout.series_field,
            self._layout.time_field,
        ):
            raise Refusal(
                "bad_control", f"the input's {CONTROL_FIELD!r} field is data, so it takes no controls"
            )
        return self._discovery

    async def _through_kafka(self, control: Control, before: dict[str, Any]) -> Response:
        """Another instance may carry it out, so its effect is judged from the series before and after."""
        discovery = self._brokers()
        if before["state"] == "quarantined" and control.command != "reset":
            raise Refusal("quarantined", f"series {excerpt(control.series)} is quarantined until it is reset")
        done = await run_in_threadpool(discovery.deliver, [(control, before["partition"])])
        found = (await self._group.ask_holder(Detail(control.series))).contents if done else []
        if not found:
            return reply(pending(control, before["partition"]), 202)
        after = found[0]
        changed = {
            "accept": before["state"] == "abnormal" and _answers(before) != _answers(after),
            "answer": _answers(before) != _answers(after),
            "mark_normal": before["label"] is not None,
            "reset": True,
            "silence": any(
                before.get(key) != after.get(key) for key in ("silenced_until", "planned_silences")
            ),
        }[control.command]
        until = time_or(after["silenced_until"], None)
        planned = tuple(
            (time_or(one["from"], None) or 0, time_or(one["until"], None) or 0)
            for one in after["planned_silences"]
        )
        return reply(outcome(Effect(control, before["state"], after["state"], until, changed, None, planned)))


def _read(body: bytes | None) -> tuple[Control, _Body]:
    """A control for many series has yet to be given each one's name, and incident."""
    if body is None:
        raise Refusal("too_large", f"a control cannot be larger than {LARGEST_BODY:,} bytes")
    try:
        fields = msgspec.json.decode(body, type=dict[str, Any])
        given = msgspec.convert(fields, _Body)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise Refusal(
            "bad_control", f'send {{"series": NAME, "control": CONTROL}} as JSON: {error}'
        ) from None
    if [given.series, given.match, given.storm].count(None) != 2:
        raise Refusal("bad_control", "a control names one of 'series', 'match' and 'storm'")
    many = given.series is None
    blanks = {"incident": 0, "known": None, "incidents": None} if many else {}
    control = new_control(given.series or "", given.control, fields | blanks)
    taken = {"control", *ARGUMENTS.get(control.command, ()), "series", "match", "storm"} - blanks.keys()
    if many:
        taken |= {"dry_run", "incidents"} if control.command in FOR_INCIDENTS else {"dry_run"}
    for other in sorted(fields.keys() - taken):
        whom = " for many series" * many
        raise Refusal("bad_control", f"the control {control.command!r}{whom} takes no {excerpt(other)}")
    return control, given


def _check_subject(control: Control, series: dict[str, Any]) -> None:
    """An answer is refused unless the series lists what it is about."""
    incidents = {one["id"] for one in series.get("incidents", ())}
    if control.incident is not None and f"{control.series}:{control.incident}" not in incidents:
        raise HttpError(404, "unknown_incident", f"the series lists no incident {control.incident}")
    if control.known is not None and control.known not in {one["id"] for one in series.get("known", ())[1:]}:
        raise HttpError(404, "unknown_regime", f"the series knows no regime {control.known} to answer")


def _answers(series: dict[str, Any]) -> list[tuple[object, ...]]:
    return [
        (one["id"], one["name"], one["reason"])
        for one in (*series.get("known", ()), *series.get("incidents", ()))
    ]
