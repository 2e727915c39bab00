"""The policy's `allowed_hosts`: which hosts an HTTP address may lead to."""

import errno
import re
from collections.abc import Sequence

# A name or an IPv6 address in brackets, and perhaps a port. Whatever else a parser might read as a host is refused.
_AUTHORITY = re.compile(r"(\[[0-9a-fA-F:.]+\]|[\w.-]+)(?::([0-9]{0,5}))?")
_DEFAULT_PORTS = {"http": 80, "https": 443}


class HostRefused(OSError):
    """No connection was made."""


def check_host(scheme: str, authority: str, allowed: Sequence[str] | None) -> None:
    """`authority` is the very text that the connection would be made to."""
    if allowed is None:
        return
    host, port = _split(authority)
    if port is None:
        port = _DEFAULT_PORTS[scheme]
    if not (host and any(_matches(entry, host, port) for entry in allowed)):
        shown = authority.rpartition("@")[2] if host else "that the address names"
        raise HostRefused(errno.EACCES, f"the host {shown} is not in the policy's allowed_hosts")


def _matches(entry: str, host: str, port: int) -> bool:
    """An entry without a port allows any. `*.example.org` allows every name below example.org, but not that one."""
    is_bare_ipv6 = entry.count(":") > 1 and "[" not in entry
    name, allowed_port = _split(f"[{entry}]" if is_bare_ipv6 else entry.removeprefix("*."))
    if not name or allowed_port not in (None, port):
        return False
    return host.endswith(f".{name}") if entry.startswith("*.") else host == name


def _split(authority: str) -> tuple[str, int | None]:
    """The host as it is looked up, or nothing if it is not valid, and the port."""
    match = _AUTHORITY.fullmatch(authority)
    if match is None:
        return "", None
    try:
        host = match[1].encode("idna").decode()
    except UnicodeError:
        return "", None
    return host.lower().removesuffix("."), int(match[2]) if match[2] else None
