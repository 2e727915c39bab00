"""What fsspec has no common words for: the labels of an object, and deleting just one version of it."""

import errno
import os
import re
from contextlib import suppress
from typing import Any

from mp3fix.io.atomic import TEMPORARY_PREFIX, TEMPORARY_SUFFIX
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


def obeys_conditions(filesystem: Any, protocol: str, path: str) -> bool:
    """Some stores that speak S3 ignore the condition of a delete, so it is tried on an empty object beside `path`.

    Where that cannot be made, the answer still tells: a store that ignores the condition reports success.
    """
    if protocol not in S3:
        return protocol in OBJECT_STORES
    bucket, key, _ = filesystem.split_path(path)
    folder = key[: key.rfind("/") + 1]
    probe = {"Bucket": bucket, "Key": f"{folder}{TEMPORARY_PREFIX}{os.urandom(8).hex()}{TEMPORARY_SUFFIX}"}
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
