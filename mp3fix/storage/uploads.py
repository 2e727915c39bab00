"""Stores a file through an fsspec driver, so that its name never shows a part of it and nothing is lost unasked."""

import errno
import inspect
import os
from contextlib import suppress
from math import inf
from typing import Any

from mp3fix.io.atomic import TEMPORARY_PREFIX, TEMPORARY_SUFFIX, link_or_rename
from mp3fix.storage.labels import Labels
from mp3fix.storage.objects import AZURE, OBJECT_STORES, add_azure_metadata, label_options

LOCAL = ("file", "local")


def upload(
    filesystem: Any, protocol: str, local: str, path: str, labels: Labels, force: bool, seconds: float = inf
) -> bool:
    """False if the name is taken and `force` is not given."""
    options = label_options(protocol, labels)
    if seconds < inf and getattr(filesystem, "async_impl", False):
        # fsspec then cancels the upload. Otherwise the driver would try again long after it was given up.
        options["timeout"] = seconds
    try:
        if protocol not in OBJECT_STORES:
            _put_and_rename(filesystem, protocol, local, path, force)
        elif force:
            filesystem.put_file(local, path, **options)
        else:
            _create(filesystem, local, path, options)
    except FileExistsError:
        if force:
            raise
        return False
    if protocol in AZURE:
        add_azure_metadata(filesystem, path, labels)
    return True


def _create(filesystem: Any, local: str, path: str, options: dict[str, Any]) -> None:
    if exclusive := _exclusive_options(filesystem):
        try:
            filesystem.put_file(local, path, **options, **exclusive)
            return
        except FileExistsError:
            raise
        except OSError as error:
            # s3fs knows a failed condition only in Amazon's wording, so the store is asked what happened.
            # A store without conditional writes answers NotImplemented, which s3fs turns into ENOSYS.
            if error.errno != errno.ENOSYS:
                _refuse_existing(filesystem, path)
                raise
    _refuse_existing(filesystem, path)
    filesystem.put_file(local, path, **options)


def _exclusive_options(filesystem: Any) -> dict[str, object]:
    """A driver that does not know an option may ignore it, or send it to the store."""
    parameters = inspect.signature(getattr(filesystem, "_put_file", filesystem.put_file)).parameters
    if "mode" in parameters:
        return {"mode": "create"}
    # adlfs has its own word for it.
    return {"overwrite": False} if "overwrite" in parameters else {}


def _put_and_rename(filesystem: Any, protocol: str, local: str, path: str, force: bool) -> None:
    """For the other drivers, fsspec's mode "create" is only a look before the upload, and some ignore it.

    A look just before the renaming leaves less time for another writer, and a local hard link leaves none.
    """
    folder = path.rpartition("/")[0]
    temporary = f"{folder}/{TEMPORARY_PREFIX}{os.urandom(8).hex()}{TEMPORARY_SUFFIX}"
    filesystem.makedirs(folder, exist_ok=True)
    is_left = True
    try:
        filesystem.put_file(local, temporary)
        if protocol in LOCAL and not force:
            link_or_rename(temporary, path)
            return
        if not force:
            _refuse_existing(filesystem, path)
        if _has_own_mv(filesystem):
            filesystem.mv(temporary, path)
            is_left = False
        else:
            filesystem.cp_file(temporary, path)
    finally:
        # Failing to tidy up must not hide how the upload went.
        with suppress(Exception):
            if is_left:
                filesystem.rm_file(temporary)


def _has_own_mv(filesystem: Any) -> bool:
    """The one that drivers inherit copies and removes, and takes "[", "*" and "?" in a folder's name for a pattern."""
    from fsspec import AbstractFileSystem

    return getattr(filesystem.mv, "__func__", None) is not AbstractFileSystem.mv


def _refuse_existing(filesystem: Any, path: str) -> None:
    try:
        filesystem.info(path)
    except FileNotFoundError:
        return
    raise FileExistsError(path)
