"""Signing in to the brokers: passwords, OAuth tokens and AWS identities."""

from __future__ import annotations

import logging
import math
import os
import re
import threading
import time
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import quote_plus

import httpx
import msgspec
from kafka.net.sasl import register_sasl_mechanism
from kafka.net.sasl.msk import AwsMskIamClient, SaslMechanismAwsMskIam
from kafka.net.sasl.oauth import AbstractTokenProvider

from clubchapo import SettingsError
from stream.kafka.errors import CredentialsError, UnavailableError
from stream.kafka.options import MSK_IAM, OAUTH, Connection

TOKEN = re.compile(r"[\w.~+/-]+=*", re.ASCII)  # RFC 6750
ISSUE_SECONDS = 3  # a client's network thread waits for this
RENEW_AT = 0.8  # of a token's life; clients sign in again at 0.85 or later
UNSTATED_LIFE_SECONDS = 60
RETRY_SECONDS = 1
MSK_REGION = re.compile(r"\.kafka(?:-serverless)?\.([a-z0-9-]+)\.amazonaws\.com(?:\.cn)?$")

log = logging.getLogger(__name__)


def sasl_config(connection: Connection) -> dict[str, Any]:
    """kafka-python's settings for the connection's mechanism."""
    config: dict[str, Any] = {"sasl_mechanism": connection.mechanism}
    if connection.mechanism == OAUTH:
        tokens = _tokens(connection)
        tokens.token()  # so that a failure is told as it is, and not as the brokers'
        return config | {"sasl_oauth_token_provider": tokens}
    if connection.mechanism == MSK_IAM:
        if find_spec("botocore") is None:
            raise SettingsError(f"--sasl-mechanism {MSK_IAM} needs botocore: pip install 'clubchapo[msk]'")
        register_sasl_mechanism(MSK_IAM, _MskIam, overwrite=True)
        return config
    return config | {
        "sasl_plain_username": connection.sasl_username,
        "sasl_plain_password": connection.sasl_password,
    }


class _Grant(msgspec.Struct):
    access_token: str
    expires_in: float = UNSTATED_LIFE_SECONDS


class _Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """A file's token, read at each sign-in, or one from the client credentials grant of OAuth 2."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._lock = threading.Lock()
        self._token = ""
        self._failure: Exception | None = None
        self._renew_at = self._expires_at = -math.inf

    def extensions(self) -> dict[str, str]:
        return dict(pair.split("=", 1) for pair in self._connection.oauth_extensions)

    def token(self) -> str:
        if self._connection.oauth_token_path:
            return _read_token(self._connection.oauth_token_path)
        with self._lock:
            if time.monotonic() >= self._renew_at:
                self._renew()
            if self._failure and time.monotonic() >= self._expires_at:
                raise self._failure.with_traceback(None)
            return self._token

    def _renew(self) -> None:
        began = time.monotonic()
        try:
            grant = self._request()
        except (CredentialsError, UnavailableError) as error:
            if self._token and not self._failure:
                log.warning("The token could not be renewed, and is used until it expires: %s", error)
            self._failure, self._renew_at = error, time.monotonic() + RETRY_SECONDS
        else:
            self._token, self._failure = grant.access_token, None
            self._renew_at, self._expires_at = began + RENEW_AT * grant.expires_in, began + grant.expires_in

    def _request(self) -> _Grant:
        connection = self._connection
        url = httpx.URL(connection.oauth_token_url or "")
        place = f"the token endpoint at {url.netloc.decode()}"
        form = {"grant_type": "client_credentials"}
        if connection.oauth_scope:
            form["scope"] = connection.oauth_scope
        client = (connection.sasl_username or "", connection.sasl_password or "")
        try:
            # RFC 6749, section 2.3.1: both are form-encoded before they are joined.
            reply = httpx.post(
                url, data=form, auth=(quote_plus(client[0]), quote_plus(client[1])), timeout=ISSUE_SECONDS
            )
        except httpx.HTTPError as error:
            raise UnavailableError(f"no answer from {place} ({error or type(error).__name__})") from None
        status = f"{reply.status_code} {reply.reason_phrase}"
        if reply.is_server_error or reply.status_code in (408, 429):
            raise UnavailableError(f"{place} answered {status}")
        if not reply.is_success:
            code = re.search(r'"error"\s*:\s*"(\w{1,40})"', reply.text)  # the rest could repeat the secret
            raise CredentialsError(f"{place} refused client {client[0]!r}: {code[1] if code else status}")
        try:
            grant = msgspec.json.decode(reply.content, type=_Grant, strict=False)
        except (ValueError, RecursionError):
            grant = None
        if grant is None or not TOKEN.fullmatch(grant.access_token) or not grant.expires_in > 0:
            raise CredentialsError(f"{place} did not answer with an access token; check --oauth-token-url")
        return grant


_tokens = cache(_Tokens)  # all of a process's clients share a token


def _read_token(path: Path) -> str:
    try:
        token = path.read_text(encoding="utf-8-sig", errors="replace").strip()
    except OSError as error:
        raise SettingsError(f"--oauth-token-file {path}: {error.strerror}") from None
    if not TOKEN.fullmatch(token):
        raise SettingsError(f"--oauth-token-file {path} must hold an access token and nothing else")
    return token


class _MskIam(SaslMechanismAwsMskIam):  # type: ignore[misc]
    """Its parent looks the identity up for each connection, and needs AWS_DEFAULT_REGION."""

    def _build_client(self) -> Any:
        failures = import_module("botocore.exceptions")
        try:
            session = _aws_session()
            found = session.get_credentials()
            identity = found and found.get_frozen_credentials()
            named = MSK_REGION.search(self.host)
            region = named[1] if named else os.getenv("AWS_REGION") or session.get_config_variable("region")
        except (failures.BotoCoreError, failures.ClientError) as error:
            raise UnavailableError(f"could not get AWS credentials: {error}") from None
        if not identity:
            raise CredentialsError(f"{MSK_IAM} found no AWS credentials in the environment, files or a role")
        if not region:
            raise CredentialsError(f"{MSK_IAM} cannot tell the region of {self.host}; set AWS_REGION")
        return AwsMskIamClient(self.host, identity.access_key, identity.secret_key, region, identity.token)


@cache
def _aws_session() -> Any:
    return import_module("botocore.session").Session()
