"""What fsspec's drivers each do in their own way: labels, deleting just one version of an object, and safe uploads.

An upload is safe if its name never shows a part of the file, and it replaces nothing unasked.
"""

import errno
import inspect
import os
import re
from contextlib import suppress
from math import inf
from typing import Any

from mp3fix.io.atomic import TEMPORARY_PREFIX, TEMPORARY_SUFFIX, link_or_rename
from mp3fix.storage.labels import Labels

S3 = ("s3", "s3a")
GOOGLE = ("gs", "gcs")
AZURE = ("az", "abfs")
# These show an object only once all of it has arrived, and can refuse it if its name is taken by then.
OBJECT_STORES = (*S3, *GOOGLE, *AZURE)

# Each header as S3 spells it, as Google does, and as gcsfs and Azure do.
_SPELLINGS = {
    "Content-Type": ("ContentType", "contentType", "content_type"),
    "Cache-Control": ("CacheControl", "cacheControl", "cache_control"),
    "Content-Disposition": ("ContentDisposition", "contentDisposition", "content_disposition"),
    "Content-Encoding": ("ContentEncoding", "contentEncoding", "content_encoding"),
    "Content-Language": ("ContentLanguage", "contentLanguage", "content_language"),
}
_AZURE_DRIVERS_OWN = "is_directory"
_NO_OBJECTS_ETAG = f'"{"0" * 32}"'
_PRECONDITION_FAILED = 412
# S3 answers so if another write of the key is under way.
_CONFLICT = 409

LOCAL = ("file", "local")


def read_labels(filesystem: Any, protocol: str, path: str) -> Labels:
    if protocol in S3:
        bucket, key, version = filesystem.split_path(path)
        named = {"VersionId": version} if version else {}
        details = filesystem.call_s3("head_object", filesystem.kwargs, Bucket=bucket, Key=key, **named)
    else:
        details = filesystem.info(path)
    stated = details.get("content_settings") or details
    headers = [(name, stated.get(key)) for name, keys in _SPELLINGS.items() for key in keys]
    metadata = details.get("Metadata") or details.get("metadata") or {}
    return Labels(tuple((name, value) for name, value in headers if value), tuple(sorted(metadata.items())))


def label_options(protocol: str, labels: Labels) -> dict[str, Any]:
    """For the driver's put_file."""
    if protocol in S3:
        options: dict[str, Any] = {_SPELLINGS[name][0]: _as_header(value) for name, value in labels.headers}
        return options | {"Metadata": {name: _as_header(value) for name, value in labels.metadata}}
    if protocol in GOOGLE:
        fixed = {_SPELLINGS[name][2]: value for name, value in labels.headers}
        content_type = fixed.pop("content_type", None)
        return {"content_type": content_type, "fixed_key_metadata": fixed, "metadata": dict(labels.metadata)}
    if protocol in AZURE:
        from azure.storage.blob import ContentSettings

        settings = {_SPELLINGS[name][2]: _as_header(value) for name, value in labels.headers}
        return {"content_settings": ContentSettings(**settings)}
    return {}


def add_azure_metadata(filesystem: Any, path: str, labels: Labels) -> None:
    """The driver's put_file takes none. Azure allows only names that are identifiers."""
    metadata = {
        re.sub(r"\W|^(?=\d)", "_", name, flags=re.ASCII): _as_header(value) for name, value in labels.metadata
    }
    if metadata.keys() - {_AZURE_DRIVERS_OWN}:
        filesystem.setxattrs(path, **metadata | {_AZURE_DRIVERS_OWN: "false"})


def _as_header(text: str) -> str:
    """S3 takes other text than printable ASCII as an encoded word of RFC 2047."""
    from base64 import b64encode

    if text.isascii() and text.isprintable():
        return text
    return f"=?UTF-8?B?{b64encode(text.encode(errors='surrogateescape')).decode()}?="


def _temporary_name() -> str:
    return f"{TEMPORARY_PREFIX}{os.urandom(8).hex()}{TEMPORARY_SUFFIX}"


def obeys_conditions(filesystem: Any, protocol: str, path: str) -> bool:
    """Some stores that speak S3 ignore the condition of a delete, so it is tried on an empty object beside `path`.

    Where that cannot be made, the answer still tells: a store that ignores the condition reports success.
    """
    if protocol not in S3:
        return protocol in OBJECT_STORES
    bucket, key, _ = filesystem.split_path(path)
    folder = key[: key.rfind("/") + 1]
    probe = {"Bucket": bucket, "Key": folder + _temporary_name()}
    with suppress(PermissionError):
        filesystem.call_s3("put_object", Body=b"", **probe)
    try:
        return not _delete_from_s3(filesystem, probe, _NO_OBJECTS_ETAG)
    except OSError as error:
        if error.errno != errno.ENOSYS:
            raise
        return False
    finally:
        with suppress(OSError):
            filesystem.call_s3("delete_object", **probe)


def delete_if_unchanged(filesystem: Any, protocol: str, path: str, details: dict[str, Any]) -> bool:
    """False if the object is no longer the one that the driver's `details` describe."""
    bucket, key, _ = filesystem.split_path(path)
    if protocol in S3:
        return _delete_from_s3(filesystem, {"Bucket": bucket, "Key": key}, details["ETag"])
    if protocol in AZURE:
        return _delete_from_azure(filesystem, bucket, key, details["etag"])
    try:
        filesystem.call("DELETE", "b/{}/o/{}", bucket, key, ifGenerationMatch=details["generation"])
    except (FileExistsError, FileNotFoundError):
        # The first is gcsfs's word for a failed condition.
        return False
    return True


def _delete_from_s3(filesystem: Any, place: dict[str, str], etag: str) -> bool:
    try:
        filesystem.call_s3("delete_object", IfMatch=etag, **place)
    except FileNotFoundError:
        return False
    except OSError as error:
        answer = getattr(error.__cause__, "response", {}).get("ResponseMetadata", {})
        if answer.get("HTTPStatusCode") not in (_PRECONDITION_FAILED, _CONFLICT):
            raise
        return False
    return True


def _delete_from_azure(filesystem: Any, container: str, name: str, etag: str) -> bool:
    from azure.core import MatchConditions
    from azure.core.exceptions import ResourceModifiedError, ResourceNotFoundError
    from fsspec.asyn import sync

    blob = filesystem.service_client.get_blob_client(container, name)
    try:
        sync(filesystem.loop, blob.delete_blob, etag=etag, match_condition=MatchConditions.IfNotModified)
    except (ResourceModifiedError, ResourceNotFoundError):
        return False
    return True


def upload(
    filesystem: Any, protocol: str, local: str, path: str, labels: Labels, force: bool, seconds: float = inf
) -> bool:
    """False if the name is taken and `force` is not given.

    An object store shows only whole objects, so the file goes straight to its name, on the condition that it is free.
    Any other store shows a file as it grows, so it goes to a temporary name first.
    """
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
    """Raises FileExistsError if the name is taken. Where the store cannot refuse that itself, it is looked up first."""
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
    temporary = f"{folder}/{_temporary_name()}"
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
