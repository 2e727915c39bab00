"""Reads a file over HTTP with one GET. The address is sent as it is, since a signature covers its very bytes."""

import base64
import errno
import gzip
import hashlib
import http.client
import ssl
import string
import urllib.error
import urllib.request
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from email.utils import parsedate_to_datetime
from urllib.parse import quote, unquote_to_bytes, urlsplit

from mp3fix.storage.deadline import Deadline, Overdue
from mp3fix.storage.hosts import HostRefused
from mp3fix.storage.names import without_secrets
from mp3fix.storage.opened import Opened, Transient
from mp3fix.storage.web_requests import send
from mp3fix.version import VERSION

_CHUNK = 1 << 18
_TRANSIENT_STATUSES = (408, 425, 429, 500, 502, 503, 504)
_ERROR_NUMBERS = {401: errno.EACCES, 403: errno.EACCES, 404: errno.ENOENT, 410: errno.ENOENT}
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


def _request(url: str) -> urllib.request.Request:
    parts = urlsplit(url)
    user, _, _ = parts.netloc.rpartition("@")
    scheme, _, rest = url.partition("://")
    host = parts.netloc.rpartition("@")[2]
    # Only what cannot be sent at all is quoted: spaces, controls and letters beyond ASCII.
    below = quote(rest.removeprefix(parts.netloc), string.punctuation, errors="surrogateescape")
    request = urllib.request.Request(f"{scheme}://{host}{below}", headers={"User-Agent": f"mp3fix/{VERSION}"})
    if user:
        request.add_unredirected_header(
            "Authorization", "Basic " + base64.b64encode(unquote_to_bytes(user)).decode()
        )
    return request


@contextmanager
def _explained(deadline: Deadline) -> Iterator[None]:
    """Gives the cause in words of our own, since a server's and a library's may repeat the address."""
    try:
        yield
    except (HostRefused, Overdue):
        raise
    except urllib.error.HTTPError as refusal:
        refusal.close()
        raise _refused(refusal) from None
    except (http.client.InvalidURL, ValueError):
        raise OSError(errno.EINVAL, "the address, or one that it leads to, is not valid") from None
    except (http.client.HTTPException, EOFError, zlib.error) as error:
        raise Transient(errno.EIO, f"the transfer broke off ({type(error).__name__})") from None
    except OSError as error:
        # A socket that timed out because the deadline came is not to be tried again.
        deadline.seconds_left()
        cause = error.reason if isinstance(error, urllib.error.URLError) else error
        if not isinstance(cause, OSError):
            raise OSError(errno.EINVAL, "the address, or one that it leads to, is not HTTP") from None
        kind = OSError if isinstance(cause, ssl.SSLCertVerificationError) else Transient
        raise kind(errno.EIO, f"the transfer failed: {cause.strerror or cause}") from None


def _refused(refusal: urllib.error.HTTPError) -> OSError:
    message = f"the server answered {refusal.code} {http.client.responses.get(refusal.code, '')}".strip()
    if refusal.code not in _TRANSIENT_STATUSES:
        return OSError(_ERROR_NUMBERS.get(refusal.code, errno.EIO), message)
    error = Transient(errno.EIO, message)
    asked = refusal.headers.get("Retry-After", "")
    error.seconds_to_wait = float(asked) if asked.isascii() and asked.isdigit() else 0.0
    return error


@contextmanager
def open_web(url: str, deadline: Deadline, allowed_hosts: Sequence[str] | None) -> Iterator[Opened]:
    with _explained(deadline):
        response = send(_request(url), deadline, allowed_hosts)
    with response:
        if response.status not in (200, 203):
            raise OSError(errno.EIO, f"the server answered {response.status}, which is not a whole file")
        tag, modified = response.headers.get("ETag", ""), response.headers.get("Last-Modified", "")
        version = f"{response.length} {tag} {modified}" if tag or modified else ""
        yield Opened(version, _seconds(modified), _body(response, deadline))


def _seconds(date: str) -> float | None:
    try:
        return parsedate_to_datetime(date).timestamp()
    except (ValueError, OverflowError):
        return None


def _body(response: http.client.HTTPResponse, deadline: Deadline) -> Iterator[bytes]:
    expected = response.length
    is_compressed = response.headers.get("Content-Encoding", "").lower() in ("gzip", "x-gzip")
    stream = gzip.GzipFile(fileobj=response) if is_compressed else response
    while True:
        with _explained(deadline):
            chunk = stream.read(_CHUNK)
        if not chunk:
            break
        yield chunk
    # http.client counts down what is still due, and does not complain if the connection ends first.
    if expected and response.length:
        raise Transient(
            errno.EIO, f"the transfer ended after {expected - response.length} of {expected} bytes"
        )
