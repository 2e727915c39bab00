"""Inputs and outputs behind fsspec URLs. Nothing imports this module unless it is given a URL."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Any

from mp3fix.io.atomic import TEMPORARY_PREFIX, TEMPORARY_SUFFIX
from mp3fix.storage.names import Input, Selection, describe_error, is_audio_name, safe_name
from mp3fix.storage.opened import Opened

_S3 = ("s3", "s3a")
_GOOGLE = ("gs", "gcs")
# These show an object only once all of it has arrived.
_ATOMIC_PROTOCOLS = (*_S3, *_GOOGLE, "az", "abfs")
_CHUNK = 1 << 20
# What the drivers call the time of the last change, and the other marks of a version.
_TIMES = ("mtime", "LastModified", "last_modified", "updated")
_MARKS = ("ETag", "etag", "generation", *_TIMES, "created")
# Hides the "::" in a name from fsspec, which takes any for a link in a chain of protocols.
_COLONS = "\ue000\ue000"


@contextmanager
def _as_os_error(url: str) -> Iterator[None]:
    """Each storage client has exceptions of its own; to callers they are all failed I/O."""
    try:
        yield
    except FileNotFoundError as error:
        raise FileNotFoundError(errno.ENOENT, "no such object", url) from error
    except ImportError as error:
        raise OSError(errno.ENOSYS, f"URLs need the extra 'remote', or 's3' for S3: {error}", url) from error
    except Exception as error:
        raise OSError(errno.EIO, f"{type(error).__name__}: {error}", url) from error


def _locate(url: str) -> tuple[Any, str]:
    from fsspec.core import url_to_fs

    protocols, separator, rest = url.partition("://")
    # What follows "::" is a further link only if it has a scheme of its own.
    hidden = url if "://" in rest else protocols + separator + rest.replace("::", _COLONS)
    # Cached listings would grow with the run, and hide what other workers wrote.
    filesystem, path = url_to_fs(hidden, use_listings_cache=False)
    return filesystem, path.replace(_COLONS, "::")


def _protocol(url: str) -> str:
    return url.partition("://")[0]


def remote_inputs(url: str, name: str, prefix: str, selection: Selection) -> Iterator[Input]:
    try:
        with _as_os_error(url):
            filesystem, root = _locate(url)
            is_folder = not is_audio_name(name) and _is_folder(filesystem, root, url)
    except OSError as error:
        yield Input(url, name, describe_error(error))
        return
    if not is_folder:
        yield Input(url, name)
        return
    root, base = root.rstrip("/") + "/", url.rstrip("/") + "/"
    for path, problem in (_keys if _protocol(url) in _S3 else _files)(filesystem, root):
        below = path.removeprefix(root)
        if problem or selection.takes(below):
            yield Input(base + below, safe_name(prefix + below), problem)


def _is_folder(filesystem: Any, root: str, url: str) -> bool:
    if _protocol(url) not in _S3:
        return bool(filesystem.isdir(root))
    # s3fs would list the whole level to find that out.
    bucket, _, key = root.rstrip("/").partition("/")
    return not key or bool(
        filesystem.call_s3("list_objects_v2", Bucket=bucket, Prefix=f"{key}/", MaxKeys=1).get("Contents")
    )


def _keys(filesystem: Any, root: str) -> Iterator[tuple[str, str | None]]:
    """A page at a time, and not by level: s3fs cannot list the level that "//" in a key makes."""
    bucket, _, prefix = root.partition("/")
    following: dict[str, str] = {}
    while True:
        try:
            with _as_os_error(root):
                page = filesystem.call_s3("list_objects_v2", Bucket=bucket, Prefix=prefix, **following)
        except OSError as error:
            yield root, describe_error(error)
            return
        keys = (entry["Key"] for entry in page.get("Contents", ()))
        yield from ((f"{bucket}/{key}", None) for key in keys if not key.endswith("/"))
        if not page.get("IsTruncated"):
            return
        following = {"ContinuationToken": page["NextContinuationToken"]}


def _files(filesystem: Any, root: str) -> Iterator[tuple[str, str | None]]:
    """One level at a time. A folder that cannot be listed comes with the reason."""
    folders = [root]
    while folders:
        folder = folders.pop()
        try:
            with _as_os_error(folder):
                entries = sorted(
                    {(entry["name"], entry["type"]) for entry in filesystem.ls(folder, detail=True)}
                )
        except OSError as error:
            yield folder, describe_error(error)
            continue
        yield from ((path, None) for path, kind in entries if kind != "directory")
        below = [path for path, kind in entries if kind == "directory"]
        folders += (path for path in reversed(below) if len(path.rstrip("/")) > len(folder.rstrip("/")))


def remote_chunks(url: str) -> Iterator[bytes]:
    with _as_os_error(url):
        filesystem, path = _locate(url)
        with filesystem.open(path, "rb") as file:
            received = 0
            while chunk := file.read(_CHUNK):
                received += len(chunk)
                yield chunk
            if getattr(file, "size", None) not in (None, received):
                raise EOFError(f"the transfer ended after {received} of {file.size} bytes")


def open_remote(url: str) -> Opened:
    with _as_os_error(url):
        filesystem, path = _locate(url)
        details = filesystem.info(path)
    marks = [str(details[key]) for key in _MARKS if details.get(key) is not None]
    times = (_seconds(details.get(key)) for key in _TIMES)
    version = " ".join([str(details.get("size")), *marks]) if marks else ""
    return Opened(version, next(filter(None, times), None), remote_chunks(url))


def _seconds(time: object) -> float | None:
    if isinstance(time, datetime):
        return time.timestamp()
    return float(time) if isinstance(time, int | float) else None


def remote_exists(url: str) -> bool:
    """Unlike fsspec's exists, this does not take a failed request for a missing object."""
    try:
        open_remote(url)
    except FileNotFoundError:
        return False
    return True


def remote_put(local: str, url: str, content_type: str) -> None:
    protocol = _protocol(url)
    with _as_os_error(url):
        filesystem, path = _locate(url)
        if protocol in _ATOMIC_PROTOCOLS:
            options = {"ContentType": content_type} if protocol in _S3 else {}
            options |= {"content_type": content_type} if protocol in _GOOGLE else {}
            filesystem.put_file(local, path, **options)
            return
        folder = path.rpartition("/")[0]
        temporary = f"{folder}/{TEMPORARY_PREFIX}{os.urandom(8).hex()}{TEMPORARY_SUFFIX}"
        filesystem.makedirs(folder, exist_ok=True)
        filesystem.put_file(local, temporary)
        filesystem.mv(temporary, path)


def remote_remove(url: str) -> None:
    with _as_os_error(url):
        filesystem, path = _locate(url)
        filesystem.rm_file(path)
