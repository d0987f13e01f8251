"""Puts one question to every instance, and keeps count of what goes unanswered."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import httpx
import msgspec
from starlette.concurrency import run_in_threadpool

from stream.group.members import Discovery, Member, Roll, signature
from stream.group.queries import PATH, RECIPIENT, SIGNATURE, Answer, Question

HEAD_TIMEOUT_SECONDS = (
    4  # for another instance; a frozen one slows every reply by this until the group drops it
)
IDLE_SECONDS = 4  # under the five for which a server keeps a connection, so that none is used as it closes
REFUSALS = {
    401: "it does not have the same token",
    403: "it has no token, so it must be advertised as localhost or an IP address",
    421: "another instance answers at its address; see --advertise",
}


@dataclass
class Gathered:
    """Each member's answer, or in words why there is none."""

    roll: Roll
    replies: dict[Member, Answer | str]

    @cached_property
    def answers(self) -> dict[Member, Answer]:
        """Less that of an instance which has yet to notice that a partition has gone to another."""
        given = {member: reply for member, reply in self.replies.items() if isinstance(reply, Answer)}
        running = _union(answer.running for answer in given.values())
        return {member: each for member, each in given.items() if not (each.held - each.running) & running}

    @property
    def contents(self) -> list[Any]:
        return [answer.content for answer in self.answers.values() if answer.content is not None]

    @property
    def missing_partitions(self) -> list[int]:
        """Those that no instance is known to be reading."""
        answers = self.answers.values()
        every = _union(answer.held for answer in answers).union(range(self.roll.partitions))
        return sorted(every - _union(answer.running for answer in answers))

    @property
    def complete(self) -> bool:
        return not (self.roll.problem or self.missing_partitions)

    def gaps(self) -> str:
        """What is missing, in words."""
        numbers = self.missing_partitions
        words = [f"partition{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))} cannot be seen"]
        words = words if numbers else []
        words += [f"{row['url']}: {row['problem']}" for row in self._instances() if row["missing"]]
        return "; ".join(filter(None, [*words, self.roll.problem]))

    def to_dict(self) -> dict[str, Any]:
        return {
            "complete": self.complete,
            "partitions": self.roll.partitions,
            "missing_partitions": self.missing_partitions,
            "problem": self.roll.problem,
            "instances": self._instances(),
        }

    def _instances(self) -> list[dict[str, Any]]:
        rows = [
            {
                "url": member.url or member.identity,
                "missing": isinstance(reply, str),
                "partitions": sorted(member.partitions if isinstance(reply, str) else reply.running),
                "problem": reply if isinstance(reply, str) else reply.unready,
            }
            for member, reply in self.replies.items()
        ]
        return sorted(rows, key=lambda row: str(row["url"]))


class Group:
    """This instance and the others. With no discovery it is alone, and there is one partition.

    Its coroutines must all run on one event loop.
    """

    def __init__(
        self,
        identity: str,
        token: str | None,
        answer: Callable[[Question], Answer],
        discovery: Discovery | None,
    ) -> None:
        self.me = Member(identity)
        self._token, self._answer, self._discovery = token, answer, discovery
        self._client: httpx.AsyncClient | None = None

    async def ask_all(self, question: Question, alone: bool = False) -> Gathered:
        roll, members = await self._members(alone)
        replies = await asyncio.gather(*(self.ask(member, question) for member in members))
        return Gathered(roll, dict(zip(members, replies, strict=True)))

    async def ask_holder(self, question: Question, alone: bool = False) -> Gathered:
        """For a question about one series. Once its holder has answered, nobody else is waited for."""
        replies = {self.me: await self.ask(self.me, question)}
        if _settles(replies[self.me]):
            return Gathered(Roll(), replies)
        roll, members = await self._members(alone)
        waiting = {asyncio.create_task(self.ask(member, question)): member for member in members[1:]}
        try:
            while waiting:
                done, _ = await asyncio.wait(waiting, return_when=asyncio.FIRST_COMPLETED)
                for task in done:
                    member = waiting.pop(task)
                    replies[member] = task.result()
                    if _settles(replies[member]):
                        return Gathered(Roll(), {member: replies[member]})
        finally:
            for task in waiting:
                task.cancel()
        return Gathered(roll, replies)

    async def ask(self, member: Member, question: Question) -> Answer | str:
        if member == self.me:
            return await run_in_threadpool(self._answer, question)
        if member.url is None:
            return "it gives no address"
        try:
            async with asyncio.timeout(HEAD_TIMEOUT_SECONDS):
                response = await self._send(member, msgspec.json.encode(question))
        except TimeoutError:
            return f"no answer within {HEAD_TIMEOUT_SECONDS} s"
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            return f"it cannot be reached ({str(error).rstrip('.') or type(error).__name__})"
        if response.status_code != httpx.codes.OK:
            return REFUSALS.get(response.status_code, f"it answered {response.status_code}")
        try:
            return msgspec.json.decode(response.content, type=Answer)
        except msgspec.DecodeError:
            return "something else answers at its address; see --advertise"

    async def close(self) -> None:
        if self._client is not None:
            await self._client.aclose()

    async def _members(self, alone: bool) -> tuple[Roll, list[Member]]:
        """This instance comes first, whether or not the brokers count it in."""
        if self._discovery is None:
            return Roll(partitions=1), [self.me]
        roll = Roll() if alone else await run_in_threadpool(self._discovery.roll)
        return roll, [self.me, *(member for member in roll.members if member.identity != self.me.identity)]

    async def _send(self, member: Member, question: bytes) -> httpx.Response:
        if self._client is None:
            limits = httpx.Limits(max_connections=None, keepalive_expiry=IDLE_SECONDS)
            self._client = httpx.AsyncClient(timeout=None, limits=limits, trust_env=False)
        headers = {RECIPIENT: member.identity, SIGNATURE: signature(self._token, member.identity, question)}
        return await self._client.post(f"{member.url}{PATH}", content=question, headers=headers)


def _settles(reply: Answer | str) -> bool:
    return isinstance(reply, Answer) and reply.content is not None and reply.held <= reply.running


def _union(sets: Iterable[frozenset[int]]) -> frozenset[int]:
    return frozenset().union(*sets)
