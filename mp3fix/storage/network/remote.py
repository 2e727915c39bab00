"""Inputs and outputs behind fsspec URLs. Nothing imports this module unless it is given a URL."""

import errno
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import partial
from importlib.util import find_spec
from typing import Any, TypeVar

from mp3fix.io.atomic import output_exists
from mp3fix.rules.policy import Policy
from mp3fix.storage.labels import Labels
from mp3fix.storage.links import found_path
from mp3fix.storage.names import Input, Selection, describe_error, is_audio_name, safe_name
from mp3fix.storage.network.drivers import is_chain, locate, taking_literally
from mp3fix.storage.network.objects import (
    LOCAL,
    OBJECT_STORES,
    S3,
    delete_if_unchanged,
    obeys_conditions,
    read_labels,
    upload,
)
from mp3fix.storage.network.transfer import Deadline, Opened, Overdue, next_deadline

Outcome = TypeVar("Outcome")

# An object store has no empty folders: a prefix ends with its last object.
EMPTY_PREFIX = "no such object, and none under this prefix"

_CHUNK = 1 << 20
# File servers. They show a file while it is written, and rename one without copying it.
_SERVERS = ("sftp", "ssh", "ftp", "smb", "hdfs", "webhdfs")
# What the drivers call the time of the last change, and the other marks of a version.
_TIMES = ("mtime", "LastModified", "last_modified", "updated")
_MARKS = ("ETag", "etag", "generation", *_TIMES, "created")
_HTTP_LINK = re.compile("(?:^|::)https?(?:::|://)", re.IGNORECASE)


@contextmanager
def _as_os_error(url: str, if_missing: str = "no such object") -> Iterator[None]:
    """Each storage client has exceptions of its own; to callers they are all failed I/O."""
    try:
        yield
    except Overdue:
        raise
    except FileNotFoundError as error:
        raise FileNotFoundError(errno.ENOENT, if_missing, url) from error
    except ImportError as error:
        raise OSError(errno.ENOSYS, _what_to_install(url, error), url) from error
    except Exception as error:
        raise OSError(errno.EIO, f"{type(error).__name__}: {error}", url) from error


def _what_to_install(url: str, error: ImportError) -> str:
    if _protocol(url) in S3:
        return f"S3 needs mp3fix's extra 's3': {error}"
    if find_spec("fsspec") is None:
        return f"this URL needs mp3fix's extra 'remote', and its store's driver for fsspec: {error}"
    return f"this URL's driver for fsspec is not installed: {error}"


def _within(deadline: Deadline, url: str, work: Callable[[], Outcome]) -> Outcome:
    with _as_os_error(url):
        return deadline.run(work)


def _protocol(url: str) -> str:
    return url.partition("://")[0]


def check_chain(url: str) -> None:
    """In a chain such as simplecache::https://, it is fsspec that would follow redirects, wherever they lead."""
    with _as_os_error(url):
        links = url if is_chain(url) else _protocol(url) + "://"
    if _HTTP_LINK.search(links):
        raise OSError(errno.EACCES, "HTTP cannot be part of a chain of protocols; give the address alone")


def local_path(url: str) -> str | None:
    if _protocol(url) not in LOCAL:
        return None
    with _as_os_error(url):
        return locate(url)[1]


def remote_inputs(url: str, name: str, prefix: str, selection: Selection, policy: Policy) -> Iterator[Input]:
    """A listing may be of any length, so the timeout is for each of its requests."""
    try:
        check_chain(url)
        deadline = Deadline(policy.timeout)
        filesystem, root = _within(deadline, url, partial(locate, url))
        is_folder = not is_audio_name(name) and _within(
            deadline, url, partial(_is_folder, filesystem, root, url)
        )
        is_empty = not (is_folder or is_audio_name(name)) and _is_empty_prefix(url, deadline)
    except OSError as error:
        yield Input(url, name, describe_error(error))
        return
    if not is_folder:
        yield Input(url, name, EMPTY_PREFIX if is_empty else None)
        return
    root, base = root.rstrip("/") + "/", url.rstrip("/") + "/"
    for path, problem in (_keys if _protocol(url) in S3 else _files)(filesystem, root, policy.timeout):
        below = path.removeprefix(root)
        if problem or selection.takes(below):
            depth = below.count("/") + 1 if _protocol(url) in LOCAL else 1
            yield Input(found_path(base + below, depth), safe_name(prefix + below), problem, was_found=True)


def _is_folder(filesystem: Any, root: str, url: str) -> bool:
    if _protocol(url) not in S3:
        return bool(filesystem.isdir(root))
    # s3fs would list the whole level to find that out.
    bucket, _, key = root.rstrip("/").partition("/")
    return not key or bool(
        filesystem.call_s3("list_objects_v2", Bucket=bucket, Prefix=f"{key}/", MaxKeys=1).get("Contents")
    )


def _is_empty_prefix(url: str, deadline: Deadline) -> bool:
    """For a URL with nothing below it. A bucket that is missing is no empty folder."""
    if _protocol(url) not in OBJECT_STORES:
        return False
    try:
        open_named(url, deadline)
    except FileNotFoundError:
        filesystem, path = _within(deadline, url, partial(locate, url))
        # For S3, the listing has shown that already.
        return _protocol(url) in S3 or _within(deadline, url, partial(filesystem.exists, path.split("/")[0]))
    return False


def _keys(filesystem: Any, root: str, timeout: float) -> Iterator[tuple[str, str | None]]:
    """A page at a time, and not by level: s3fs cannot list the level that "//" in a key makes."""
    bucket, _, prefix = root.partition("/")
    following: dict[str, str] = {}
    while True:
        try:
            request = partial(
                filesystem.call_s3, "list_objects_v2", Bucket=bucket, Prefix=prefix, **following
            )
            page = _within(Deadline(timeout), root, request)
        except OSError as error:
            yield root, describe_error(error)
            return
        keys = (entry["Key"] for entry in page.get("Contents", ()))
        yield from ((f"{bucket}/{key}", None) for key in keys if not key.endswith("/"))
        if not page.get("IsTruncated"):
            return
        following = {"ContinuationToken": page["NextContinuationToken"]}


def _files(filesystem: Any, root: str, timeout: float) -> Iterator[tuple[str, str | None]]:
    """One level at a time. A folder that cannot be listed comes with the reason."""
    folders = [root]
    while folders:
        folder = folders.pop()
        try:
            entries = _within(Deadline(timeout), folder, partial(_level, filesystem, folder))
        except OSError as error:
            yield folder, describe_error(error)
            continue
        yield from ((path, None) for path, kind in entries if kind != "directory")
        below = [path for path, kind in entries if kind == "directory"]
        folders += (path for path in reversed(below) if len(path.rstrip("/")) > len(folder.rstrip("/")))


def _level(filesystem: Any, folder: str) -> list[tuple[str, str]]:
    entries = taking_literally(filesystem, folder).ls(folder, detail=True)
    return sorted({(entry["name"], entry["type"]) for entry in entries})


def _chunks(filesystem: Any, path: str) -> Iterator[bytes]:
    with filesystem.open(path, "rb") as file:
        received = 0
        while chunk := file.read(_CHUNK):
            received += len(chunk)
            yield chunk
        if getattr(file, "size", None) not in (None, received):
            raise EOFError(f"the transfer ended after {received} of {file.size} bytes")


def open_named(url: str, deadline: Deadline) -> Opened:
    """A URL that the user gave may ask for a version, as with ?versionId=, unless an object has that very name."""
    try:
        return open_remote(url, deadline)
    except Overdue:
        raise
    except OSError as error:
        # Without the right to list a bucket, S3 answers "forbidden" for a key that is not there.
        is_missing = isinstance(error.__cause__, FileNotFoundError | PermissionError)
        if not (is_missing and ("?" in url or "#" in url)):
            raise
    return open_remote(url, deadline, is_literal=False)


def open_remote(url: str, deadline: Deadline | None = None, is_literal: bool = True) -> Opened:
    deadline = deadline or next_deadline()
    filesystem, path = _within(deadline, url, partial(locate, url, is_literal))
    details = _within(deadline, url, partial(filesystem.info, path))
    next_chunk = partial(next, _chunks(filesystem, path), b"")
    chunks: Iterator[bytes] = iter(partial(_within, deadline, url, next_chunk), b"")
    times = (_seconds(details.get(key)) for key in _TIMES)
    return Opened(_version(details), next(filter(None, times), None), chunks)


def _version(details: dict[str, Any]) -> str:
    marks = [str(details[key]) for key in _MARKS if details.get(key) is not None]
    return " ".join([str(details.get("size")), *marks]) if marks else ""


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


def _at(url: str, work: Callable[[Any, str], Outcome]) -> Outcome:
    """One transfer, which `work` makes with the driver and the path."""
    return _within(next_deadline(), url, lambda: work(*locate(url)))


def remote_labels(url: str) -> Labels:
    if _protocol(url) not in OBJECT_STORES:
        return Labels()

    def read(is_literal: bool) -> Labels:
        filesystem, path = locate(url, is_literal)
        return read_labels(filesystem, _protocol(url), path)

    # As in `open_named`, a query selects a version unless an object has that very name.
    names_a_version = ("?" in url or "#" in url) and not _is_readable(url)
    return _within(next_deadline(), url, partial(read, not names_a_version))


def _is_readable(url: str) -> bool:
    try:
        return remote_exists(url)
    except OSError as error:
        if isinstance(error.__cause__, PermissionError):
            return False
        raise


def remote_put(local: str, url: str, labels: Labels, force: bool) -> None:
    """Without `force`, raises FileExistsError if the name is taken."""
    deadline = next_deadline()

    def put() -> bool:
        filesystem, path = locate(url)
        return upload(filesystem, _protocol(url), local, path, labels, force, deadline.seconds_left())

    with _as_os_error(url, if_missing="the output's bucket or folder does not exist"):
        try:
            is_stored = deadline.run(put)
        except TimeoutError:
            # If it is the deadline that ended the driver's call, this says so.
            deadline.seconds_left()
            raise
    if not is_stored:
        raise output_exists(url)


def remote_remove(url: str) -> None:
    _at(url, lambda filesystem, path: filesystem.rm_file(path))


def is_on_a_server(url: str) -> bool:
    return _protocol(url) in _SERVERS


def remote_rename(url: str, new_url: str) -> None:
    _at(url, lambda filesystem, path: filesystem.mv(path, locate(new_url)[1]))


def has_conditional_delete(url: str) -> bool:
    return _at(url, lambda filesystem, path: obeys_conditions(filesystem, _protocol(url), path))


def remove_version(url: str, version: str) -> bool:
    """False if the object has another version by the time that the store acts."""

    def remove(filesystem: Any, path: str) -> bool:
        details = filesystem.info(path)
        return _version(details) == version and delete_if_unchanged(filesystem, _protocol(url), path, details)

    try:
        return _at(url, remove)
    except FileNotFoundError:
        return False
