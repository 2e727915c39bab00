"""Reads a file over HTTP with one GET. Nothing imports this module unless it is given such an address.

HTTPX2 speaks the protocol, and inflates a body in bounded pieces. Ours are the deadline, and where a request may go.
"""

import errno
import hashlib
import ipaddress
import logging
import re
import socket
import ssl
import string
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from email.utils import mktime_tz, parsedate_tz
from functools import partial
from typing import Any
from urllib.parse import quote, urlsplit
from urllib.request import getproxies, proxy_bypass

import httpcore2
import httpx2

from mp3fix.storage.names import without_secrets
from mp3fix.storage.network.transfer import Deadline, Opened, Transient
from mp3fix.version import VERSION

_SECONDS_OF_SILENCE = 60
_PORTS = {"http": 80, "https": 443}
_HEADERS = {"User-Agent": f"mp3fix/{VERSION}", "Accept-Encoding": "identity"}
_COMPRESSIONS = ("gzip", "deflate", "br", "zstd", "compress")
_TRANSIENT_STATUSES = (408, 425, 429, 500, 502, 503, 504)
_ERROR_NUMBERS = {401: errno.EACCES, 403: errno.EACCES, 404: errno.ENOENT, 410: errno.ENOENT}
# A name or an IP address. A proxy might read any other character as the end of the host.
_PLAIN_HOST = re.compile(r"[\w-][\w.-]*|[0-9a-f:.]+")
_INNER_NAME = re.compile(r"[^.]*|.*\.(localhost|local|internal)")
# A gateway passes these on to the IPv4 address in their last 32 bits.
_NAT64 = ipaddress.ip_network("64:ff9b::/96")
# The parameters with which S3, CloudFront, Google and Azure sign an address. They differ each time for one file.
_SIGNING_PREFIXES = ("x-amz-", "x-goog-")
_SIGNING_NAMES = (
    *("signature", "expires", "awsaccesskeyid", "googleaccessid", "policy", "key-pair-id"),
    *("sig", "se", "st", "sp", "sv", "sr", "spr", "skoid", "sktid", "skt", "ske", "sks", "skv"),
)


def identity(url: str) -> str:
    """Tells files apart without holding a secret."""
    pairs = (pair.partition("=") for pair in url.partition("#")[0].partition("?")[2].split("&"))
    telling = [
        (name, value)
        for name, _, value in pairs
        if name and name.lower() not in _SIGNING_NAMES and not name.lower().startswith(_SIGNING_PREFIXES)
    ]
    digest = hashlib.sha256(ascii(telling).encode()).hexdigest()[:32]
    return f"{without_secrets(url)}?{digest}" if telling else without_secrets(url)


@contextmanager
def open_web(url: str, deadline: Deadline, allowed_hosts: Sequence[str] | None) -> Iterator[Opened]:
    with httpx2.Client(transport=_Transport(deadline, allowed_hosts), trust_env=False) as client:
        with _explained(deadline):
            response = _get(client, url)
        _check_status(response)
        _check_encoding(response, client.headers["Accept-Encoding"])
        headers = response.headers
        tag, modified = headers.get("ETag", ""), headers.get("Last-Modified", "")
        version = f"{headers.get('Content-Length')} {tag} {modified}" if tag or modified else ""
        yield Opened(version, _seconds(modified), _body(response, deadline))


def _get(client: httpx2.Client, url: str) -> httpx2.Response:
    # A signature covers the address's very bytes, which the client would tidy. So the target is given apart, and
    # only what cannot be sent at all is quoted: spaces, controls and letters beyond ASCII.
    parts = urlsplit(url)
    below = url.partition("://")[2].removeprefix(parts.netloc).partition("#")[0]
    target = quote("/" + below.removeprefix("/"), string.punctuation, errors="surrogateescape")
    request = client.build_request(
        "GET",
        f"{parts.scheme}://{parts.netloc}{target}",
        headers=_HEADERS,
        extensions={"target": target.encode()},
    )
    for _ in range(client.max_redirects + 1):
        response = client.send(request, stream=True)
        if response.next_request is None:
            return response
        # The client's own loop would read the body of a redirect, however long.
        response.close()
        request = response.next_request
        request.extensions = {}
    raise OSError(errno.ELOOP, f"the server redirected more than {client.max_redirects} times")


def _check_status(response: httpx2.Response) -> None:
    status = response.status_code
    if status in (200, 203):
        return
    message = f"the server answered {status} {httpx2.codes.get_reason_phrase(status)}".strip()
    if response.is_success:
        raise OSError(errno.EIO, f"{message}, which is not a whole file")
    if status not in _TRANSIENT_STATUSES:
        raise OSError(_ERROR_NUMBERS.get(status, errno.EIO), message)
    error = Transient(errno.EIO, message)
    asked = response.headers.get("Retry-After", "")
    if asked.isascii() and asked.isdigit():
        error.seconds_to_wait = float(asked)
    elif until := _seconds(asked):
        # By the server's clock, since ours may differ.
        error.seconds_to_wait = until - (_seconds(response.headers.get("Date", "")) or time.time())
    raise error


def _check_encoding(response: httpx2.Response, supported: str) -> None:
    """Layers of compression could keep the decoder busy past any deadline without giving a byte.

    A word that names no compression is ignored, as browsers do: stored objects often have "UTF-8" there.
    """
    named = response.headers.get("Content-Encoding", "").lower().replace("x-gzip", "gzip")
    layers = [word for word in map(str.strip, named.split(",")) if word in _COMPRESSIONS]
    if len(layers) > 1 or not set(layers) <= set(supported.split(", ")):
        raise OSError(errno.EIO, f"the server's encoding is not supported: {', '.join(layers[:3])}")
    response.headers["Content-Encoding"] = "".join(layers)


def _seconds(date: str) -> float | None:
    with suppress(ValueError, OverflowError):
        if fields := parsedate_tz(date):
            return mktime_tz(fields)
    return None


def _body(response: httpx2.Response, deadline: Deadline) -> Iterator[bytes]:
    chunks = response.iter_bytes()
    while True:
        with _explained(deadline):
            chunk = next(chunks, None)
        if chunk is None:
            return
        yield chunk


# The client logs each address with its query and password. Ours must stay out of the application's log.
_is_ours = ContextVar("is_ours", default=False)
logging.getLogger("httpx2").addFilter(lambda _: not _is_ours.get())


@contextmanager
def _explained(deadline: Deadline) -> Iterator[None]:
    """Gives the cause in words of our own, since a server's and a library's may repeat the address."""
    before = _is_ours.set(True)
    try:
        yield
    except (httpx2.InvalidURL, httpcore2.LocalProtocolError, ValueError):
        raise OSError(errno.EINVAL, "the address, or one that it leads to, is not valid") from None
    except httpcore2.ProxyError:
        raise Transient(errno.EIO, "the proxy did not pass the request on") from None
    except (httpcore2.ProtocolError, httpx2.DecodingError):
        raise Transient(errno.EIO, "the transfer broke off, or the reply is garbled") from None
    except (httpcore2.NetworkError, httpcore2.TimeoutException, socket.gaierror) as error:
        # A socket that timed out because the deadline came is not to be tried again.
        deadline.seconds_left()
        cause = error if isinstance(error, OSError) or not error.args else error.args[0]
        kind = OSError if isinstance(cause, ssl.SSLCertVerificationError) else Transient
        raise kind(errno.EIO, f"the transfer failed: {getattr(cause, 'strerror', None) or cause}") from None
    finally:
        _is_ours.reset(before)


class _Transport(httpx2.BaseTransport, httpcore2.NetworkBackend):
    """Carries one request and its redirects.

    A name is looked up once, and connections go to the addresses of that answer. So what was checked is what is
    connected to, whatever the name server says next.
    """

    def __init__(self, deadline: Deadline, allowed_hosts: Sequence[str] | None) -> None:
        self._deadline = deadline
        self._allowed_hosts = allowed_hosts
        # The host and port of the first request.
        self._named: tuple[str, int] | None = None
        self._addresses: dict[str, list[str]] = {}
        self._pools = ExitStack()

    def close(self) -> None:
        self._pools.close()

    def handle_request(self, request: httpx2.Request) -> httpx2.Response:
        url = request.url
        if url.scheme not in _PORTS:
            raise OSError(errno.EINVAL, "the address, or one that it leads to, is not HTTP")
        host, port = url.raw_host.decode(), _PORTS[url.scheme] if url.port is None else url.port
        if not _PLAIN_HOST.fullmatch(host) or not 0 < port < 1 << 16:
            raise httpx2.InvalidURL("no host or port")
        proxy = _proxy_for(url)
        self._check(host, port, url.netloc.decode(), proxy is not None)
        tls = ssl.create_default_context() if url.scheme == "https" else None
        pool = self._pools.enter_context(httpcore2.ConnectionPool(tls, proxy, network_backend=self))
        where = httpcore2.URL(scheme=url.raw_scheme, host=url.raw_host, port=url.port, target=url.raw_path)
        reply = pool.handle_request(
            httpcore2.Request("GET", where, headers=request.headers.raw, extensions=request.extensions)
        )
        return httpx2.Response(reply.status, headers=reply.headers, stream=_Body(reply))

    def _check(self, host: str, port: int, shown: str, has_proxy: bool) -> None:
        """With `allowed_hosts`, the list alone decides. Without, a redirect must not lead into a private network."""
        self._named = self._named or (host, port)
        if self._allowed_hosts is not None:
            if not any(_allows(entry, host, port) for entry in self._allowed_hosts):
                raise OSError(errno.EACCES, f"the host {shown} is not in the policy's allowed_hosts")
        elif (host, port) != self._named and not self._is_public(host, has_proxy):
            message = (
                f"the server redirected to the private address {shown}, which allowed_hosts does not list"
            )
            raise OSError(errno.EACCES, message)

    def _is_public(self, host: str, has_proxy: bool) -> bool:
        try:
            return all(map(_is_public_address, self._look_up(host)))
        except socket.gaierror:
            if not has_proxy:
                raise
            # In many networks only the proxy can look up names, so the name itself has to tell.
            return not _INNER_NAME.fullmatch(host.removesuffix("."))

    def _look_up(self, host: str) -> list[str]:
        if host not in self._addresses:
            # No socket's timeout covers a lookup.
            found = self._deadline.run(partial(socket.getaddrinfo, host, None, 0, socket.SOCK_STREAM))
            numeric = socket.NI_NUMERICHOST | socket.NI_NUMERICSERV
            self._addresses[host] = [socket.getnameinfo(one[4], numeric)[0] for one in found]
        return self._addresses[host]

    def connect_tcp(self, host: str, port: int, *_: Any, **__: Any) -> httpcore2.NetworkStream:
        def connect(address: str) -> httpcore2.NetworkStream:
            stream = httpcore2.SyncBackend().connect_tcp(address, port, _seconds_to_wait(self._deadline))
            return _TimedStream(stream, self._deadline)

        *first, last = self._look_up(host)
        for address in first:
            with suppress(httpcore2.ConnectError, httpcore2.ConnectTimeout):
                return connect(address)
        return connect(last)


def _proxy_for(url: httpx2.URL) -> httpcore2.Proxy | None:
    proxies = getproxies()
    address = proxies.get(url.scheme) or proxies.get("all")
    if not address or proxy_bypass(url.netloc.decode()):
        return None
    try:
        proxy = httpx2.Proxy(address if "://" in address else f"http://{address}")
    except (ValueError, httpx2.InvalidURL):
        raise OSError(errno.EINVAL, "the proxy variable is no http, https or socks5 address") from None
    return httpcore2.Proxy(str(proxy.url), proxy.raw_auth)


def _allows(entry: str, host: str, port: int) -> bool:
    """An entry without a port allows any. `*.example.org` allows every name below example.org, but not that one."""
    is_bare_ipv6 = entry.count(":") > 1 and "[" not in entry
    try:
        allowed = httpx2.URL("//" + (f"[{entry}]" if is_bare_ipv6 else entry.removeprefix("*.")))
    except httpx2.InvalidURL:
        return False
    name, host = allowed.raw_host.decode().removesuffix("."), host.removesuffix(".")
    matches = host.endswith(f".{name}") if entry.startswith("*.") else host == name
    return matches and allowed.port in (None, port)


def _is_public_address(text: str) -> bool:
    address = ipaddress.ip_address(text)
    if isinstance(address, ipaddress.IPv6Address):
        translated = ipaddress.IPv4Address(address.packed[-4:]) if address in _NAT64 else None
        if inner := address.ipv4_mapped or address.sixtofour or translated:
            return _is_public_address(str(inner))
        if address.is_site_local:
            return False
    return address.is_global and not (address.is_multicast or address.is_reserved)


class _Body(httpx2.SyncByteStream):
    def __init__(self, reply: httpcore2.Response) -> None:
        self._reply = reply

    def __iter__(self) -> Iterator[bytes]:
        return self._reply.iter_stream()

    def close(self) -> None:
        self._reply.close()


class _TimedStream(httpcore2.NetworkStream):
    """Every byte passes here, so endless headers, trailers and empty gzip streams all end in time."""

    def __init__(self, stream: httpcore2.NetworkStream, deadline: Deadline) -> None:
        self._stream = stream
        self._deadline = deadline

    def read(self, max_bytes: int, timeout: float | None = None) -> bytes:
        return self._stream.read(max_bytes, _seconds_to_wait(self._deadline))

    def write(self, buffer: bytes, timeout: float | None = None) -> None:
        self._stream.write(buffer, _seconds_to_wait(self._deadline))

    def start_tls(
        self, ssl_context: ssl.SSLContext, server_hostname: str | None = None, timeout: float | None = None
    ) -> httpcore2.NetworkStream:
        secure = self._stream.start_tls(ssl_context, server_hostname, _seconds_to_wait(self._deadline))
        return _TimedStream(secure, self._deadline)

    def close(self) -> None:
        self._stream.close()


def _seconds_to_wait(deadline: Deadline) -> float:
    return min(deadline.seconds_left(), _SECONDS_OF_SILENCE)
