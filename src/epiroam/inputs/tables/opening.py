"""Opens any supported file or frame, and reads no more than a sample of it."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import polars as pl

from epiroam.core.errors import InputError, counted
from epiroam.core.results import Messages
from epiroam.inputs.formats import gps_tracks
from epiroam.inputs.formats.archives import Unpacked, is_orc, needs_unpacking, unpack
from epiroam.inputs.formats.base import Format, Given, Piece, in_memory
from epiroam.inputs.formats.binary_text import with_binary_as_text
from epiroam.inputs.formats.delimited import open_delimited
from epiroam.inputs.formats.frames import as_polars
from epiroam.inputs.formats.header import FindLayout, find_layout
from epiroam.inputs.formats.json_lines import is_json_lines, open_json_array, open_json_lines
from epiroam.inputs.formats.sources import Source, compression_of, expand, open_bytes
from epiroam.inputs.formats.text import detect_encoding, read_blocks, utf8_votes
from epiroam.inputs.settings import TableSettings
from epiroam.inputs.tables.folder_keys import with_folder_keys

HEAD_BYTES = 1 << 18
_SECOND_LOOK_BYTES = 1 << 24
TYPICAL_COMPRESSION_RATIO = 4  # assumed
_FEWEST_LINES_SAMPLED = 20
_WORKBOOK_MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_DEEPEST_ARCHIVE = 3
_NOT_READ = {
    b"7z\xbc\xaf": ("a 7z archive", "Unpack it, and give what it holds."),
    b"Rar!\x1a": ("a RAR archive", "Unpack it, and give what it holds."),
    b"Obj\x01": ("an Avro file", "Export it as Parquet, ORC or CSV."),
    b"SEQ\x06": ("a Hadoop sequence file", "Export it as Parquet, ORC or CSV."),
}

Opener = Callable[[Path, bytes, TableSettings], Format | None]
"""From a file's path and its first bytes; None leaves it to the usual reader."""


@dataclass(frozen=True)
class Table:
    """An opened file or frame, of which only a sample has been read."""

    name: str
    path: Path | None
    format: Format
    unpacked: Unpacked | None = None
    """If it is one of an archive; `path` is then that of a passing copy."""

    @property
    def file(self) -> Path | None:
        """The one that the user gave."""
        return self.unpacked.archive if self.unpacked else self.path

    @property
    def columns(self) -> list[str]:
        return self.format.sample.columns

    @property
    def sample(self) -> pl.DataFrame:
        return self.format.sample

    def pieces(self, columns: Sequence[str]) -> Iterator[Piece]:
        return self.format.pieces(list(dict.fromkeys(columns)))


def open_tables(
    source: Source,
    settings: TableSettings,
    messages: Messages,
    *,
    skip_empty: bool = False,
    opener: Opener | None = None,
    find: FindLayout = find_layout,
    depth: int = 0,
) -> list[Table]:
    """`opener` is tried first on text, and `find` finds the header of a workbook.

    They are for callers whose rows may have no say in how others are read.
    """
    items, passed_over = expand(source)
    if passed_over:
        messages.warn(
            f"{counted(len(passed_over), 'file')} in the folder did not look like a table and "
            f"went unread, such as {passed_over[0]}. Name such files to have them read."
        )
    empty = [item for item in items if isinstance(item, Path) and not item.stat().st_size]
    if skip_empty and 0 < len(empty) < len(items):
        messages.warn(f"Skipped as empty: {counted(len(empty), 'file')}, such as {empty[0]}.")
        items = [item for item in items if not isinstance(item, Path) or item not in empty]
    tables = []
    again = partial(open_tables, skip_empty=skip_empty, opener=opener, find=find, depth=depth + 1)
    for item in items:
        if not isinstance(item, Path):
            opened = with_binary_as_text(in_memory(as_polars(item), "frame"), fixed=bool(opener))
            tables.append(Table("the frame", None, opened))
            continue
        with open_bytes(item) as stream:
            head = stream.read(HEAD_BYTES)
        if not needs_unpacking(item, head):
            opened = _open(item, head, settings, messages, opener, find)
            if not (opener and opened.description.startswith("JSON")):
                opened = with_folder_keys(opened, item, settings.where, fixed=bool(opener))
            tables.append(Table(str(item), item, opened))
        elif depth < _DEEPEST_ARCHIVE:
            tables += _open_archive(item, head, settings, messages, again)
        else:
            raise InputError("Archives lie deep within each other.", "Unpack them.", str(item))
    return tables


def _open_archive(
    path: Path,
    head: bytes,
    settings: TableSettings,
    messages: Messages,
    open_all: Callable[..., list[Table]],
) -> list[Table]:
    """It is read as a folder would be."""
    unpacked, said = unpack(path, head, getattr(settings, "scratch", None)), Messages()
    try:
        tables = open_all(unpacked.folder, settings, said)
    except InputError as error:
        texts = [unpacked.as_packed(text) for text in (error.cause, error.remedy, error.where)]
        raise InputError(texts[0].replace("This folder", "This archive"), *texts[1:]) from None
    for text in said.warnings:
        messages.warn(unpacked.as_packed(text))
    return [
        replace(
            table,
            name=unpacked.as_packed(table.name),
            unpacked=replace(unpacked, within=(unpacked, table.unpacked)),
        )
        for table in tables
    ]


def _open(
    path: Path,
    head: bytes,
    settings: TableSettings,
    messages: Messages,
    opener: Opener | None,
    find: FindLayout,
) -> Format:
    given = Given(settings.separator, header_row_of(path, settings))
    if head.startswith(b"PAR1"):
        from epiroam.inputs.formats.parquet import open_parquet

        return with_binary_as_text(open_parquet(path), fixed=bool(opener))
    if is_orc(head):
        from epiroam.inputs.formats.orc import open_orc

        return with_binary_as_text(open_orc(path), fixed=bool(opener))
    if head.startswith(_WORKBOOK_MAGIC):
        from epiroam.inputs.formats.workbook import open_workbook

        return open_workbook(path, settings.sheet, given, find)
    for start, (kind, remedy) in _NOT_READ.items():
        if head.startswith(start):
            raise InputError(f"This is {kind}, which epiroam does not read.", remedy, str(path))
    own = opener(path, head, settings) if opener else None
    return own or _open_text(path, head, settings, given, messages)


def header_row_of(path: Path, settings: TableSettings) -> int | None:
    """One that is given for this file, by name or pattern, outranks one that is given for all."""
    pairs = [each.rpartition("=")[::2] for each in settings.header_row]
    own = [row for name, row in pairs if name and (Path(name) == path or path.match(name))]
    rows = own or [row for name, row in pairs if not name]
    return int(rows[-1]) if rows else None


def encoding_of(path: Path, head: bytes, settings: TableSettings, messages: Messages) -> str:
    if len(head) == HEAD_BYTES and b"\0" not in head and _rests_on_stray_lines(head):
        with open_bytes(path) as stream:
            head = stream.read(_SECOND_LOOK_BYTES)
    encoding, guessed = detect_encoding(head, settings.encoding, str(path))
    if guessed:
        messages.warn(
            f"{path} is not UTF-8, and was read as {encoding}. If names look wrong, set --encoding."
        )
    return encoding


def _rests_on_stray_lines(head: bytes) -> bool:
    return not head.isascii() and 0 < sum(utf8_votes(head)) <= 2


def _refuse_binary(text: str, path: Path) -> None:
    # Hive separates cells, and the items within one, by the first three.
    control_characters = sum(text.count(chr(code)) for code in (0, *range(4, ord("\t"))))
    if control_characters > 2 + len(text) / 100:
        raise InputError(
            "This is not a kind of table that epiroam reads.",
            "Give separated text (plain or packed), Parquet, ORC, xlsx or JSON Lines.",
            str(path),
        )


def _open_text(
    path: Path, head: bytes, settings: TableSettings, given: Given, messages: Messages
) -> Format:
    try:
        encoding = encoding_of(path, head, settings, messages)
    except InputError:
        if settings.encoding is None:  # no code page would help
            _refuse_binary(head.decode("latin-1"), path)
        raise
    text = head.decode(encoding, errors="replace").lstrip("\ufeff \t\r\n")
    _refuse_binary(text, path)
    if re.fullmatch(r'[,;|"`\s\x1a]*', text):
        raise InputError("The file is empty.", "Export it again.", str(path))
    if export := gps_tracks.open_export(path, encoding, text):
        return export
    if text.startswith("[") and text[1:].lstrip().startswith("{"):
        return open_json_array(path, encoding)
    blocks = read_blocks(path, encoding, HEAD_BYTES)
    first = next(blocks)
    # A wide table needs more than one read to show a few rows; a last line comes on its own.
    for block in blocks:
        first = replace(first, lines=first.lines + block.lines, data=first.data + block.data)
        if first.lines > _FEWEST_LINES_SAMPLED + (given.header_row or 0):
            break
    compression = compression_of(path)
    size = path.stat().st_size * (TYPICAL_COMPRESSION_RATIO if compression else 1)
    lines = first.lines if len(head) < HEAD_BYTES else size * first.lines // len(first.data)
    if text.startswith(gps_tracks.GEOLIFE_MARK):
        opened = gps_tracks.open_geolife(path, encoding, first, lines)
    elif is_json_lines(text):
        opened = open_json_lines(path, encoding, first, lines)
    else:
        opened = open_delimited(path, encoding, first, lines, given)
    details = [opened.description, encoding.upper(), *([compression] if compression else [])]
    return replace(opened, description=", ".join(details))
