"""Names, compares and writes whole files by path or by URL alike."""

import errno
import os
from collections.abc import Iterable
from contextlib import closing

from mp3fix.io import atomic, interrupts
from mp3fix.io.readers import Readers
from mp3fix.io.source import open_source
from mp3fix.storage.labels import AUDIO, Labels, of_type
from mp3fix.storage.names import is_url

_LONGEST_NAME = 255


def join(folder: str, name: str) -> str:
    return f"{folder.rstrip('/')}/{name}" if is_url(folder) else os.path.join(folder, *name.split("/"))


def sha256_of(chunks: Iterable[bytes]) -> str:
    import hashlib  # Slow to import, like the modules for URLs, and a plain repair needs none of them.

    digest = hashlib.sha256()
    for chunk in chunks:
        digest.update(chunk)
    return digest.hexdigest()


def sha256_at(path: str) -> str:
    from mp3fix.storage.fetch import open_input

    with open_input(path) as opened:
        return sha256_of(opened.chunks)


def exists(path: str) -> bool:
    if not is_url(path):
        return os.path.lexists(path)
    from mp3fix.storage.network.remote import remote_exists

    return remote_exists(path)


def is_file(path: str) -> bool:
    return exists(path) if is_url(path) else os.path.isfile(path)


def holds(path: str, sha256: str | None) -> bool:
    return is_file(path) and sha256_at(path) == sha256


def remove(path: str) -> None:
    if not is_url(path):
        atomic.remove_if_there(path)
    elif exists(path):
        from mp3fix.storage.network.remote import remote_remove

        remote_remove(path)


def can_rename(path: str) -> bool:
    """An object store cannot. Its drivers copy and delete instead."""
    if not is_url(path):
        return True
    from mp3fix.storage.network.remote import is_on_a_server

    return is_on_a_server(path)


def rename(path: str, new_path: str) -> None:
    if not is_url(path):
        os.rename(path, new_path)
        return
    from mp3fix.storage.network.remote import remote_rename

    remote_rename(path, new_path)


def with_suffix(path: str, suffix: str, before_extension: bool = False) -> str:
    """Shortens the name if it would otherwise be too long for a file system."""
    name = path.replace(os.sep, "/").rpartition("/")[2]
    stem, extension = os.path.splitext(name) if before_extension else (name, "")
    ending = suffix + extension[:16]
    if len(os.fsencode(stem + ending)) > _LONGEST_NAME:
        stem = f"{stem[:40]}~{sha256_of([os.fsencode(stem)])[:16]}"
    return path[: len(path) - len(name)] + stem + ending


@atomic.writing()
def put(
    local: str,
    path: str,
    force: bool = False,
    labels: Labels | str = AUDIO,
    *,
    readers: Readers | None = None,
) -> None:
    """Copies a finished file to its final name, or raises FileExistsError. `labels` may be just a content type."""
    if is_url(path):
        from mp3fix.storage.network.remote import local_path

        # A driver would give the file no permissions of our choosing.
        if here := local_path(path):
            os.makedirs(os.path.dirname(here), exist_ok=True)
            path = here
    if not force and exists(path):
        raise atomic.output_exists(path)
    if is_url(path):
        from mp3fix.storage.network.remote import remote_put

        interrupts.commit()
        remote_put(local, path, of_type(labels) if isinstance(labels, str) else labels, force)
        return
    with closing(open_source(local, 0)) as source:
        atomic.write_file(source, source, path, force, readers=readers)


@atomic.writing()
def make_folders(root: str, name: str) -> None:
    """Makes the folders that `name` needs inside `root`, and refuses a link that leads out of it."""
    if is_url(root):
        return
    os.makedirs(root, exist_ok=True)
    folder = root
    for part in name.split("/")[:-1]:
        folder = os.path.join(folder, part)
        if os.path.islink(folder):
            raise OSError(errno.ELOOP, "a link inside the output folder is in the way", folder)
        if not os.path.isdir(folder):
            os.makedirs(folder, exist_ok=True)
