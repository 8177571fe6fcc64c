"""Turns files, folders and patterns into a list of files, and opens them compressed or not."""

import bz2
import gzip
import lzma
import os
import re
import stat
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any, TypeAlias, cast

from epiroam.core.errors import InputError, suggestion
from epiroam.inputs.formats.folders import files_in, is_broken, matching, may_be_folder, once_each
from epiroam.inputs.formats.lakes import current_files

Source: TypeAlias = Any
"""A path, folder or pattern; a Polars, pandas, GeoPandas or Arrow frame; or a list of these."""

_TABLE_SUFFIXES = {
    ".csv", ".tsv", ".tab", ".txt", ".dat", ".psv", ".parquet", ".pq", ".xlsx", ".xlsm", ".xls",
    ".xlsb", ".ods", ".jsonl", ".ndjson", ".json", ".plt", ".gpx", ".orc", ".geoparquet", "",
}  # fmt: skip
_PACKED_SUFFIXES = {".gz", ".gzip", ".zst", ".zstd", ".bz2", ".xz", ".zip"}
_ARCHIVE_SUFFIXES = {".zip", ".tar", ".tgz", ".tbz2", ".txz"}
_SHAPEFILE_PARTS = ".shx", ".dbf", ".prj", ".cpg"
_MAP_PARTS = {".tab": (".dat", ".map", ".id"), ".mif": (".mid",), ".gml": (".xsd", ".gfs")}
_CASES = str.lower, str.upper
_RASTER_PARTS = ".aux.xml", ".aux", ".msk", ".wld", ".prj", ".hdr", ".tab"
_PACKINGS = {
    "gzip": re.compile(rb"\x1f\x8b"),
    # zstd may open with a skippable frame, as pzstd writes it.
    "zstd": re.compile(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18"),
    "bzip2": re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P)"),
    "xz": re.compile(rb"\xfd7zXZ\0"),
}


def is_path(source: Source) -> bool:
    return isinstance(source, str | os.PathLike)


def is_folder(source: Source) -> bool:
    return is_path(source) and os.path.isdir(source)  # noqa: PTH112 - false, not an error, for a bad name


def plain_name(path: Path) -> Path:
    """The file name without a compression suffix."""
    return Path(path.stem if path.suffix.lower() in _PACKED_SUFFIXES else path.name)


def is_table(path: Path) -> bool:
    name = plain_name(path)
    if is_archive(path):
        return False
    return name.suffix.lower() in _TABLE_SUFFIXES and name.stem.lower() != "readme"


def is_archive(path: Path) -> bool:
    """By a name that does not tell what it holds, as `records.csv.zip` does."""
    return (plain_name(path).suffix or path.suffix).lower() in _ARCHIVE_SUFFIXES


def expand(
    source: Source, wanted: Callable[[Path], bool] = is_table, kind: str = "table"
) -> tuple[list[Any], list[Path]]:
    """The files and frames that `source` stands for, each once; and files that were passed over.

    Of a folder, only the `wanted` files are taken.
    """
    found: dict[Any, Any] = {}
    passed_over: list[Path] = []
    folders: list[Path] = []
    for item in as_list(source):
        if not is_path(item):
            found[id(item)] = item
            continue
        for path in _matches(at_home(item)):
            if path.suffix.lower() == ".gdb" and is_folder(path):  # one map, kept as a folder
                found[path] = path
                continue
            files, others = _wanted_in(path, wanted, kind) if is_folder(path) else ([path], [])
            passed_over += others
            folders += [path] if is_folder(path) else []
            found |= {file: _readable(file) for file in files}
    if not found:
        raise InputError("No file was given.", "Name a file, a folder or a pattern such as *.csv.")
    distinct = set(current_files(once_each(paths_among(found.values())), folders))
    items = [item for item in found.values() if not is_path(item) or item in distinct]
    return items, once_each(passed_over)


def _readable(path: Path) -> Path:
    if path.is_symlink() and is_broken(path):
        raise InputError(
            f"This link leads to {path.readlink()}, which cannot be reached.",
            "Mount the disk that it points to, or correct or remove the link.",
            str(path),
        )
    with read_errors(path):
        status = path.stat()
    if stat.S_ISDIR(status.st_mode):
        raise InputError("This folder may not be read.", "Check its permissions.", str(path))
    if not stat.S_ISREG(status.st_mode):
        raise InputError(
            "This is a pipe or a device, and files are read more than once.",
            "Save its content to a file.",
            str(path),
        )
    return path


def at_home(path: str | os.PathLike[str]) -> Path:
    """With ~ expanded where that is possible; Path.expanduser fails where it is not."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def _matches(path: Path) -> list[Path]:
    if os.path.lexists(path):
        return [path]
    if not (matches := matching(path)):
        raise missing_file(path)
    return matches


def missing_file(path: Path) -> InputError:
    siblings = sorted(p.name for p in path.parent.iterdir()) if path.parent.is_dir() else []
    hint = suggestion(path.name, siblings) if siblings else ""
    remedy = hint if hint.startswith("Did") else "Check the path."
    return InputError("There is no such file.", remedy, str(path))


def as_list(value: Any) -> list[Any]:
    if isinstance(value, list | tuple):
        return list(value)
    return [] if value is None else [value]


def _wanted_in(
    folder: Path, wanted: Callable[[Path], bool], kind: str
) -> tuple[list[Path], list[Path]]:
    files = files_in(folder)
    taken = [path for path in files if wanted(path) or _is_out_of_reach(path)]
    if not taken and kind == "table":  # beside tables, an archive is likely a copy of them
        taken = list(filter(is_archive, files))
    if not taken:
        formats = "CSV, Parquet, xlsx or JSON Lines" if kind == "table" else f"a {kind}"
        raise InputError(f"This folder holds no {kind}.", f"Put {formats} in it.", str(folder))
    return taken, sorted(set(files) - set(taken))


def _is_out_of_reach(path: Path) -> bool:
    """A closed folder, or a broken link that may have led to a folder."""
    return is_folder(path) or (may_be_folder(path) and is_broken(path))


def side_files(path: Path) -> list[Path]:
    """The files beside a map or a raster that change what GDAL reads from it."""
    suffix = path.suffix.lower()
    if suffix in _MAP_PARTS:
        beside = (path.with_suffix(case(end)) for end in _MAP_PARTS[suffix] for case in _CASES)
        return sorted({file for file in beside if file.is_file()})
    if is_table(path):
        return []
    if suffix == ".gpkg":  # SQLite keeps its logs beside the file itself, and not beside a link
        real = path.resolve() if path.is_symlink() else path
        logs = [real.with_name(real.name + ending) for ending in ("-wal", "-journal")]
        return [log for log in logs if log.is_file() and log.stat().st_size]
    world_files = f"{suffix}w", f"{suffix[:2]}{suffix[-1:]}w"
    endings = _SHAPEFILE_PARTS if suffix == ".shp" else (*_RASTER_PARTS, *world_files)
    names = {f"{base}{end}".lower() for base in (path.stem, path.name) for end in endings}
    return sorted(file for file in path.parent.iterdir() if file.name.lower() in names)


def paths_among(items: Iterable[Any]) -> tuple[Path, ...]:
    return tuple(item for item in items if isinstance(item, Path))


def compression_of(path: Path) -> str | None:
    """By the file's first bytes and not by its name; "zip" only if x.csv.zip holds just x.csv."""
    with read_errors(path), path.open("rb") as file:
        magic = file.read(10)
    if magic.startswith(b"PK\x03\x04"):
        with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
            entries = archive.infolist()
            if len(entries) == 1 and plain_name(path).name == entries[0].filename:
                return "zip"
    return next((name for name, start in _PACKINGS.items() if start.match(magic)), None)


def is_workbook(path: Path) -> bool:
    """Of a zip archive."""
    with read_errors(path), zipfile.ZipFile(path) as archive:
        return bool({"[Content_Types].xml", "mimetype"} & set(archive.namelist()))


@contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    """The file's content, unpacked as it is read."""
    compression = compression_of(path)
    with read_errors(path), ExitStack() as opened:
        if compression == "zstd":
            import pyarrow as pa

            stream = pa.input_stream(path, compression="zstd")
        elif compression == "zip":
            archive = opened.enter_context(zipfile.ZipFile(path))
            stream = archive.open(archive.infolist()[0])
        else:
            openers: dict[str | None, Any] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
            stream = openers.get(compression, open)(path, "rb")
        yield cast(IO[bytes], opened.enter_context(stream))


@contextmanager
def read_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except PermissionError:
        raise InputError(
            "This file may not be read.", "Check its permissions.", str(path)
        ) from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError, tarfile.TarError) as failure:
        raise damaged(str(path), str(failure)) from None
    except zipfile.BadZipFile:  # its message may name a file after a subscriber
        raise damaged(str(path), "a faulty zip archive") from None
    except RuntimeError as failure:
        if not re.search("encrypt|compression method", str(failure)):
            raise
        cause = "This zip archive has a password, or a rare kind of compression."
        raise InputError(cause, "Unpack it, and give what it holds.", str(path)) from None


def damaged(where: str, detail: str) -> InputError:
    reason = detail.strip().splitlines()[0].rstrip(".")[:160] if detail.strip() else "unreadable"
    return InputError(
        f"The file is cut short or damaged ({reason}).", "Copy or export it again.", where
    )
