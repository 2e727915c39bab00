"""Finds the fsspec driver for a URL, and makes it take the path as it is.

Whoever uploads an object chooses its name, and names find their way into URLs. fsspec takes "::" for a link in a
chain of protocols. s3fs cuts a key at "?versionId=", adlfs at "?versionid=", and gcsfs reads "#1" as a generation.
Drivers that use urlsplit drop queries, tabs and line ends. So those characters are hidden from all that parses.
"""

import errno
import inspect
import re
from functools import cache
from typing import Any

# Each is hidden as a private-use character and its place in this list. That character has to be hidden itself.
_ESCAPE = "\ue000"
_MISREAD = (_ESCAPE, "::", "?", "#", "\t", "\r", "\n")
_ANY_MISREAD = re.compile("|".join(map(re.escape, _MISREAD)))
_ANY_HIDDEN = re.compile(f"{_ESCAPE}([0-6])")


def locate(url: str, is_literal: bool = True) -> tuple[Any, str]:
    """The file system and the path in it. Unless `is_literal`, the driver may read a query as it does by itself."""
    from fsspec.core import url_to_fs

    protocols, separator, rest = url.partition("://")
    if is_chain(url):
        hidden = url
    elif is_literal:
        hidden = protocols + separator + _hide(rest)
    else:
        hidden = protocols + separator + rest.replace(_ESCAPE, _hide(_ESCAPE)).replace("::", _hide("::"))
    # Cached listings would grow with the run, and hide what other workers wrote.
    filesystem, path = url_to_fs(hidden, use_listings_cache=False)
    if hidden == url:
        return filesystem, path
    path = _reveal(path)
    return taking_literally(filesystem, path) if is_literal else filesystem, path


def is_chain(url: str) -> bool:
    """As in git://FILE::s3://REPOSITORY. Only a driver that wraps another can have a URL after its path."""
    from fsspec import get_filesystem_class

    protocols, _, rest = url.partition("://")
    if "://" not in rest.partition("::")[2]:
        return False
    driver = get_filesystem_class(protocols.rpartition("::")[2])
    return not {"fo", "target_protocol"}.isdisjoint(inspect.signature(driver.__init__).parameters)


def _hide(text: str) -> str:
    return _ANY_MISREAD.sub(lambda match: f"{_ESCAPE}{_MISREAD.index(match[0])}", text)


def _reveal(text: str) -> str:
    return _ANY_HIDDEN.sub(lambda match: _MISREAD[int(match[1])], text)


def taking_literally(filesystem: Any, path: str) -> Any:
    """The drivers for object stores parse a path anew in every call, and have no way to escape a character."""
    if not _ANY_MISREAD.search(path):
        return filesystem
    driver: Any = type(filesystem)
    if hasattr(driver, "split_path"):
        return _literal_driver(driver)(*filesystem.storage_args, **filesystem.storage_options)
    # A cache passes the path on to a driver that is out of reach here.
    split_path = getattr(filesystem, "split_path", None)
    if split_path and not path.endswith(split_path(path)[1]):
        raise OSError(errno.EINVAL, "the driver would take this name for another")
    return filesystem


@cache
def _literal_driver(driver: Any) -> Any:
    if getattr(driver, "is_literal", False):
        return driver

    class Literal(driver):  # type: ignore[misc]
        is_literal = True

        @classmethod
        def _strip_protocol(cls, path: Any) -> Any:
            if isinstance(path, list):
                return [cls._strip_protocol(one) for one in path]
            return _reveal(super()._strip_protocol(_hide(path)))

        def split_path(self, path: str, *arguments: Any, **named: Any) -> tuple[str, str, None]:
            bucket, key, _ = super().split_path(_hide(path), *arguments, **named)
            return _reveal(bucket), _reveal(key), None

    return Literal
