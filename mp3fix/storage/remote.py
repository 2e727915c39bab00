"""Inputs and outputs behind fsspec URLs. Nothing imports this module unless it is given a URL."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mp3fix.io.atomic import TEMPORARY_PREFIX, TEMPORARY_SUFFIX
from mp3fix.storage.names import Input, describe_error, is_audio_name, safe_name

# These show an object only once all of it has arrived.
_ATOMIC_PROTOCOLS = {"s3", "s3a", "gs", "gcs", "az", "abfs"}
_CHUNK = 1 << 20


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

    # Cached listings would grow with the run, and hide what other workers wrote.
    options = {} if url.startswith("http") else {"use_listings_cache": False}
    filesystem, path = url_to_fs(url, **options)
    return filesystem, path


def remote_inputs(url: str, name: str, prefix: str) -> Iterator[Input]:
    """A prefix is listed one level at a time, and only the names of that level are held."""
    try:
        with _as_os_error(url):
            filesystem, root = _locate(url)
            is_folder = not url.startswith("http") and not is_audio_name(name) and filesystem.isdir(root)
    except OSError as error:
        yield Input(url, name, describe_error(error))
        return
    if not is_folder:
        yield Input(url, name)
        return
    root, base = root.rstrip("/") + "/", url.rstrip("/") + "/"
    folders = [root]
    while folders:
        folder = folders.pop()
        try:
            with _as_os_error(url):
                entries = sorted(
                    {(entry["name"], entry["type"]) for entry in filesystem.ls(folder, detail=True)}
                )
        except OSError as error:
            yield Input(
                base + folder.removeprefix(root),
                safe_name(prefix + folder.removeprefix(root)),
                describe_error(error),
            )
            continue
        for path, kind in entries:
            if kind != "directory" and is_audio_name(path.rpartition("/")[2]):
                yield Input(base + path.removeprefix(root), safe_name(prefix + path.removeprefix(root)))
        folders += (
            path
            for path, kind in reversed(entries)
            if kind == "directory" and len(path.rstrip("/")) > len(folder.rstrip("/"))
        )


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


def remote_version(url: str) -> str:
    """Changes whenever the object does."""
    with _as_os_error(url):
        filesystem, path = _locate(url)
        details = filesystem.info(path)
    marks = (
        details.get(key) for key in ("size", "ETag", "etag", "generation", "mtime", "LastModified", "created")
    )
    return " ".join(str(mark) for mark in marks if mark is not None)


def remote_exists(url: str) -> bool:
    """Unlike fsspec's exists, this does not take a failed request for a missing object."""
    try:
        remote_version(url)
    except FileNotFoundError:
        return False
    return True


def remote_put(local: str, url: str) -> None:
    with _as_os_error(url):
        filesystem, path = _locate(url)
        if url.partition("://")[0] in _ATOMIC_PROTOCOLS:
            filesystem.put_file(local, path)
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
