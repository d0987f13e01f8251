"""Where the service listens, and who may ask."""

from __future__ import annotations

import ipaddress
import socket
from contextlib import suppress
from dataclasses import dataclass, field

from clubchapo import SettingsError
from stream.common.errors import require_whole
from stream.group.members import ADDRESS

HIGHEST_PORT = 65535
USUAL_PORTS = {"http": 80, "https": 443}


@dataclass(frozen=True)
class HttpOptions:
    """The HTTP side of the service.

    Attributes:
        listen: HOST:PORT, with an IPv6 host in brackets. Port 0 takes any free one.
        token: Needed for all but health and the metrics' totals. Optional on loopback.
        max_labelled_series: How many series get metrics of their own.
        advertise: Where the group's other instances reach this one: HOST, HOST:PORT or a URL with no path.
    """

    listen: str = "127.0.0.1:9464"
    token: str | None = field(default=None, repr=False)
    max_labelled_series: int = 100
    advertise: str | None = None

    def __post_init__(self) -> None:
        split_address(self.listen)
        if self.advertise is not None:
            _as_url(self.advertise, 0)
        require_whole("max_labelled_series", self.max_labelled_series, 0, 1_000_000)
        if self.token is not None and not (self.token and all("!" <= c <= "~" for c in self.token)):
            raise SettingsError("the token must be printable ASCII with no spaces, and not empty")

    @property
    def loopback(self) -> bool:
        return is_loopback(split_address(self.listen)[0])

    def advertised(self, host: str, port: int) -> str:
        """The URL for other instances, given the address that is listened on."""
        if self.advertise is None and ipaddress.ip_address(host).is_unspecified:
            family, host = socket.AF_INET6 if ":" in host else socket.AF_INET, "localhost"
            with suppress(OSError, UnicodeError):  # in a container or a pod, its name gives its own address
                host = str(socket.getaddrinfo(socket.gethostname(), None, family)[0][4][0])
        return _as_url(self.advertise or host.partition("%")[0], port)


def _as_url(address: str, port: int) -> str:
    """
    >>> _as_url("fd00::7", 9464), _as_url("pod-1:80", 9464), _as_url("https://pod-1/", 9464)
    ('http://[fd00::7]:9464', 'http://pod-1:80', 'https://pod-1:443')
    """
    scheme, _, place = address.removesuffix("/").rpartition("://")
    with suppress(ValueError):
        place = f"[{ipaddress.IPv6Address(place)}]"
    if ":" not in place.rpartition("]")[2]:
        place += f":{USUAL_PORTS.get(scheme, port)}"
    url = f"{scheme or 'http'}://{place}"
    if not ADDRESS.fullmatch(url) or int(url.rpartition(":")[2]) > HIGHEST_PORT:
        raise SettingsError(f"advertise must be HOST, HOST:PORT or http(s)://HOST:PORT, not {address!r}")
    return url


def split_address(listen: str) -> tuple[str, int]:
    host, _, port = listen.rpartition(":")
    if not (host.strip("[]") and port.isdecimal() and len(port) <= 5 and int(port) <= HIGHEST_PORT):
        raise SettingsError(f"listen must be HOST:PORT, such as 127.0.0.1:9464, not {listen!r}")
    return host.strip("[]"), int(port)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
