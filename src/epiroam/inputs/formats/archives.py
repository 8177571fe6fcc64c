"""Zip and tar archives of several files, unpacked into a private folder while they are in use.

A tar can be read only from its start, and each file is read more than once.
"""

import re
import shutil
import tarfile
import tempfile
import weakref
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO

from epiroam.core.errors import InputError, quoted
from epiroam.core.files.locks import clear_abandoned, private_folder
from epiroam.inputs.formats.sources import (
    compression_of,
    is_workbook,
    open_bytes,
    plain_name,
    read_errors,
)

_PREFIX = "epiroam-"
_MOST_FILES = 200_000
_CHUNK_BYTES, _SPARE_BYTES = 1 << 24, 1 << 28
_NEEDS_SEEKING = b"PAR1", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_PACKED = b"\x1f\x8b", b"\x28\xb5\x2f\xfd", b"\xfd7zXZ\0"


@dataclass(frozen=True, eq=False)
class Unpacked:
    """The folder is removed when nothing refers to this any more; after a kill, by the next run."""

    archive: Path
    folder: Path
    within: tuple[object, ...] = ()
    """Others whose folders must last as long."""

    def as_packed(self, text: str) -> str:
        """With the archive's name in place of the folder's."""
        return text.replace(str(self.folder), str(self.archive))


def needs_unpacking(path: Path, head: bytes) -> bool:
    """`head` is the start of its content, with any compression undone."""
    if _is_tar(head):
        return True
    if compression_of(path):
        return head.startswith(_NEEDS_SEEKING + _PACKED) or is_orc(head)
    return head.startswith(b"PK") and zipfile.is_zipfile(path) and not is_workbook(path)


def is_orc(head: bytes) -> bool:
    """Text may begin with the same three letters."""
    return head.startswith(b"ORC") and re.search(rb"[\0\x02-\x08]", head[:1024]) is not None


def _is_tar(head: bytes) -> bool:
    return head[257:262] == b"ustar" and b"\0" in head[:257]


def unpack(path: Path, head: bytes, scratch: Path | None) -> Unpacked:
    parent = (scratch or Path(tempfile.gettempdir())).expanduser().absolute()
    with ExitStack() as stack:
        try:
            parent.mkdir(0o700, parents=True, exist_ok=True)
            clear_abandoned(parent, _PREFIX)
            folder = stack.enter_context(private_folder(parent, _PREFIX)) / path.name
            folder.mkdir()
        except OSError as failure:
            raise _no_room(path, parent, str(failure.strerror)) from None
        with read_errors(path):
            for count, (name, stream) in enumerate(_members(path, head)):
                if count == _MOST_FILES:
                    cause = f"The archive holds more than {_MOST_FILES:,} files."
                    raise InputError(cause, "Unpack it, and give the folder.", str(path))
                _copy(stream, _place_for(name, folder, path), path, parent)
        unpacked = Unpacked(path, folder)
        weakref.finalize(unpacked, stack.pop_all().close)
    return unpacked


def _members(path: Path, head: bytes) -> Iterator[tuple[str, IO[bytes]]]:
    if _is_tar(head):
        with open_bytes(path) as stream:
            with tarfile.open(fileobj=stream, mode="r|", ignore_zeros=True) as archive:
                for member in archive:
                    if member.issym() or member.islnk():
                        cause = "The archive holds links, which are not followed."
                        raise InputError(cause, "Unpack it, and give the folder.", str(path))
                    if member.isfile() and (content := archive.extractfile(member)):
                        yield member.name, content
            stream.read()  # the checksum comes last
    elif compression_of(path) in (None, "zip"):
        with zipfile.ZipFile(path) as zipped:
            for entry in (each for each in zipped.infolist() if not each.is_dir()):
                with zipped.open(entry) as content:
                    yield entry.filename, content
    else:
        with open_bytes(path) as stream:
            yield plain_name(path).name, stream


def _place_for(name: str, folder: Path, archive: Path) -> Path:
    """Always within the folder, whatever the name says."""
    parts = PurePosixPath(name.replace("\\", "/")).parts
    target = folder.joinpath(*(part.replace(":", "%3A") for part in parts if part.strip("./")))
    if target.exists():
        raise InputError(
            f"The archive holds {quoted(target.name)} twice.",
            "Unpack it, and give the folder.",
            str(archive),
        )
    return target


def _copy(stream: IO[bytes], target: Path, archive: Path, parent: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    with target.open("wb") as file:
        while chunk := stream.read(_CHUNK_BYTES):
            if shutil.disk_usage(parent).free < _SPARE_BYTES + len(chunk):
                raise _no_room(archive, parent, "the disk is nearly full")
            file.write(chunk)


def _no_room(archive: Path, parent: Path, why: str) -> InputError:
    return InputError(
        f"The archive could not be unpacked in {parent}: {why}.",
        "Free space there, or unpack it elsewhere and give the folder.",
        str(archive),
    )
