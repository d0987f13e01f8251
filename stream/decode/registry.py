"""Fetches schemas from a Confluent schema registry, without holding up the service while it is down."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass
from typing import Generic, TypeVar
from urllib.parse import quote

import httpx
import msgspec

from stream.common import http_client
from stream.decode.options import Layout
from stream.decode.readings import Refusal, RegistryUnavailableError, excerpt

log = logging.getLogger(__name__)

REPLY_SECONDS = 15.0
HEAD_TIMEOUT_SECONDS = 2.0  # the longest that a message waits for its schema before the caller is told to
RETRY_SECONDS = 1.0
REFUSED_SECONDS = 10.0  # a schema that the registry lacked is asked for again after this long
MOST_SCHEMAS = 4096
MOST_REFERENCES = 200
NOT_FOUND = (40401, 40402, 40403)  # the registry's own codes

Built = TypeVar("Built")


class Reference(msgspec.Struct):
    subject: str
    version: int


class Stored(msgspec.Struct, rename="camel"):
    schema: str
    schema_type: str | None = None
    references: list[Reference] | None = None


@dataclass
class _Lookup(Generic[Built]):
    result: Future[Built]
    expires: float = float("inf")
    built: Built | None = None  # the result, which a future gives only under its lock


class Registry(Generic[Built]):
    """Keeps what `build` makes of each schema's texts, which come with its references first."""

    def __init__(self, layout: Layout, build: Callable[[list[str]], Built]) -> None:
        self._url, self._build = layout.schema_registry or "", build
        self._name = f"the schema registry at {http_client.origin(self._url)}"
        self._client = http_client.client(REPLY_SECONDS, ca=layout.schema_registry_ca)
        if layout.schema_registry_auth:
            user, _, password = layout.schema_registry_auth.partition(":")
            self._client.auth = httpx.BasicAuth(user, password)
        self._lookups: dict[int, _Lookup[Built]] = {}
        self._trouble: str | None = None
        self._served: str | None = None

    def get(self, identity: int) -> Built:
        """The schema of that id.

        Raises:
            Refusal: The registry has no such schema, or it cannot be used.
            RegistryUnavailableError: The registry has not said.
        """
        lookup = self._lookups.get(identity)
        if lookup is not None and lookup.built is not None:
            return lookup.built
        if lookup is None or (lookup.result.done() and time.monotonic() > lookup.expires):
            lookup = self._start(identity)
        if not lookup.result.done():
            raise RegistryUnavailableError(self._trouble or f"{self._name} has not answered yet")
        error = lookup.result.exception()
        if error is None:
            lookup.built = lookup.result.result()
            return lookup.built
        # A new one each time: raising the same one again and again would lengthen its traceback.
        if isinstance(error, Refusal):
            raise Refusal(error.reason, str(error))
        raise RegistryUnavailableError(str(error))

    def _start(self, identity: int) -> _Lookup[Built]:
        if len(self._lookups) >= MOST_SCHEMAS:  # garbage can name any number of ids
            good = [(i, one) for i, one in self._lookups.items() if one.expires == float("inf")]
            self._lookups = dict(good[-MOST_SCHEMAS // 2 :])
        lookup = self._lookups[identity] = _Lookup(Future[Built]())
        threading.Thread(target=self._look_up, args=(identity, lookup), name="registry", daemon=True).start()
        wait([lookup.result], HEAD_TIMEOUT_SECONDS / 10 if self._trouble else HEAD_TIMEOUT_SECONDS)
        return lookup

    def _look_up(self, identity: int, lookup: _Lookup[Built]) -> None:
        path = f"/schemas/ids/{identity}"
        try:
            built = self._build(self._texts(path, f"schema {identity}", set()))
        except Exception as error:
            refused = isinstance(error, Refusal)
            self._note(None if refused else str(error))
            lookup.expires = time.monotonic() + (REFUSED_SECONDS if refused else RETRY_SECONDS)
            lookup.result.set_exception(error)
        else:
            self._served = path
            self._note(None)
            lookup.result.set_result(built)

    def _note(self, trouble: str | None) -> None:
        if trouble and not self._trouble:
            log.warning("%s; messages that need it wait", trouble)
        elif self._trouble and not trouble:
            log.info("%s answers again", self._name)
        self._trouble = trouble

    def _texts(self, path: str, what: str, seen: set[str]) -> list[str]:
        seen.add(path)
        if len(seen) > MOST_REFERENCES:
            raise Refusal("bad_avro", f"the schema refers to more than {MOST_REFERENCES} others")
        stored, texts = self._fetch(path, what), []
        if stored.schema_type not in (None, "AVRO"):
            raise Refusal("not_avro", f"{what} is of type {excerpt(stored.schema_type)}, not Avro")
        for reference in stored.references or ():
            path = f"/subjects/{quote(reference.subject, safe='')}/versions/{reference.version}"
            if path not in seen:
                texts += self._texts(
                    path, f"version {reference.version} of {excerpt(reference.subject)}", seen
                )
        return [*texts, stored.schema]

    def _get(self, path: str) -> httpx.Response:
        # A subject that was deleted is still needed for the messages that were written under it.
        query = {"deleted": "true"} if path.startswith("/subjects/") else None
        try:
            return self._client.get(http_client.below(self._url, path), params=query, follow_redirects=True)
        except httpx.HTTPError as error:
            raise RegistryUnavailableError(f"{self._name} {http_client.unanswered(error)}") from None

    def _fetch(self, path: str, what: str) -> Stored:
        response = self._get(path)
        content = http_client.json_object(response)
        # A bare 404 may come from a proxy or a wrong URL, unless a schema that was served still is.
        if response.status_code == 404 and (
            content.get("error_code") in NOT_FOUND or (self._served and self._get(self._served).is_success)
        ):
            raise Refusal("unknown_schema", f"{self._name} has no {what}")
        if not response.is_success:
            raise RegistryUnavailableError(
                f"{self._name} {http_client.answered(response, content.get('message'))}"
            )
        try:
            return msgspec.convert(content, Stored)
        except msgspec.ValidationError:
            raise RegistryUnavailableError(
                f"{self._name} answered with something other than a schema"
            ) from None
