"""Joins the instances' answers into the one that a single instance with all their series would give."""

from __future__ import annotations

import asyncio
import heapq
from collections import Counter
from operator import itemgetter
from typing import Any

from msgspec.structs import replace

from stream.group.members import Member
from stream.group.queries import Answer, Events, Listing
from stream.group.scatter import Gathered, Group
from stream.processing.views import urgency

ROWS_SKIPPED_BY_READING = 200  # fewer than this cost less to fetch than to search past


async def listing(group: Group, question: Listing, alone: bool) -> dict[str, Any]:
    offset, limit = question.offset, question.limit
    near = offset <= ROWS_SKIPPED_BY_READING
    gathered = await group.ask_all(replace(question, offset=0, limit=offset + limit if near else 0), alone)
    if not near:
        gathered, offset = await _far_page(group, gathered, question)
    counts: Counter[str] = Counter()
    for content in gathered.contents:
        counts.update({name: count for name, count in content.items() if name != "series"})
    rows = sorted((row for content in gathered.contents for row in content["series"]), key=urgency)
    return {**counts, "series": rows[offset : offset + limit], "group": gathered.to_dict()}


async def _far_page(group: Group, first: Gathered, question: Listing) -> tuple[Gathered, int]:
    """Rows from near the offset, and how many of them come before it.

    With n rows still to skip and m sorted lists, look at row n / m of each. The list whose row comes first
    has nothing up to there that can be on the page.
    """
    replies, left = dict(first.replies), question.offset
    starts = dict.fromkeys(first.answers, 0)

    async def ask(member: Member, ahead: int, limit: int) -> list[dict[str, Any]]:
        if isinstance(replies[member], Answer):
            part = replace(question, offset=starts[member] + ahead, limit=limit)
            replies[member] = await group.ask(member, part)
        reply = replies[member]
        return reply.content["series"] if isinstance(reply, Answer) else []

    if len(starts) == 1:
        starts, left = dict.fromkeys(starts, left), 0
    while left > max(ROWS_SKIPPED_BY_READING, len(starts)):
        step = left // len(starts)
        found = await asyncio.gather(*(ask(member, step - 1, 1) for member in starts))
        rows = {member: urgency(row[0]) for member, row in zip(starts, found, strict=True) if row}
        if not rows:  # the lists together are shorter than the offset
            await asyncio.gather(*(ask(member, 0, 0) for member in starts))
            return Gathered(first.roll, replies), 0
        starts[min(rows, key=rows.__getitem__)] += step
        left -= step
    await asyncio.gather(*(ask(member, 0, left + question.limit) for member in starts))
    return Gathered(first.roll, replies), left


async def events(group: Group, question: Events, alone: bool) -> dict[str, Any]:
    """Cursors are times. No event is given past the least of the instances' own `next`, so none is skipped
    however their clocks differ, and a cursor from one instance is good on every other."""
    gathered = await group.ask_all(question, alone)
    pages = [reply.content for reply in gathered.replies.values() if isinstance(reply, Answer)]
    reach = min(page["next"] for page in pages)
    merged = heapq.merge(*(page["events"] for page in pages), key=itemgetter(0))
    found = [event for event in merged if event[0] <= reach]
    if len(found) > question.limit:
        reach = found[question.limit - 1][0]
    after = question.after or 0
    lost = len(pages) < len(gathered.replies) or any(page["missed"] for page in pages)
    return {
        "events": [event for cursor, event in found if cursor <= reach],
        "next": reach,
        "missed": after > 0 and (lost or after < gathered.roll.last_departure * 1e6),
    }
