"""Writes results so that they appear whole or not at all."""

import json
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import platformdirs
import polars as pl

from epiroam.core.errors import InputError
from epiroam.core.version import FORMAT_VERSION

# Text that a spreadsheet would run. Signed numbers and ids such as +376123 are left alone.
_FORMULA = r"^[=@\t\r]|^[+-].*[(|!+*]"


def write_csv(table: pl.DataFrame, target: Path | IO[bytes], *, header: bool = True) -> None:
    """Write a table; would-be formulas get a leading apostrophe, which our reader removes."""
    guarded = [
        pl.when(pl.col(name).str.contains(_FORMULA))
        .then("'" + pl.col(name))
        .otherwise(pl.col(name))
        .alias(name)
        for name, dtype in table.schema.items()
        if dtype == pl.String
    ]
    table.with_columns(guarded).write_csv(
        target, include_header=header, datetime_format="%Y-%m-%dT%H:%M:%S%.f%:z"
    )


@contextmanager
def parquet_writer(stream: IO[bytes]) -> Iterator[Callable[[pl.DataFrame], None]]:
    """Gives a function that appends a table as one row group."""
    import pyarrow.parquet as pq

    writers: list[Any] = []
    with ExitStack() as closing:

        def write(part: pl.DataFrame) -> None:
            table = part.to_arrow()
            if not writers:
                schema = table.schema.with_metadata({"epiroam_format": str(FORMAT_VERSION)})
                # Times and coordinates hardly repeat, so packing them costs much and saves little.
                repetitive = part.select(pl.selectors.string() | pl.selectors.integer()).columns
                writer = pq.ParquetWriter(
                    stream,
                    schema,
                    use_dictionary=repetitive,
                    compression=dict.fromkeys(repetitive, "snappy"),
                    write_statistics=False,
                )
                writers.append(closing.enter_context(writer))
            writers[0].write_table(table)

        yield write


def write_json(content: Any, path: Path) -> None:
    text = json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False, default=str)
    path.write_text(text + "\n", encoding="utf-8")


def cache_folder() -> Path:
    return Path(os.environ.get("EPIROAM_CACHE") or platformdirs.user_cache_path("epiroam"))


def require_known_format(version: object, where: str) -> None:
    if type(version) is not int or version < 1:
        raise InputError(
            "The format is not a whole number.", f"Write {FORMAT_VERSION}, without quotes.", where
        )
    if version > FORMAT_VERSION:
        raise InputError(
            f"This file has format {version!r}, and this epiroam reads up to {FORMAT_VERSION}.",
            "Upgrade epiroam.",
            where,
        )


def require_writable(folder: Path) -> None:
    """Fail before long work, not after it, if results could not go into `folder`."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise InputError("This is a file, not a folder.", "Choose another --out.", str(existing))
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError("This folder cannot be written.", "Choose another --out.", str(existing))


@contextmanager
def staged(
    folder: Path, *, protect: Iterable[Path] = (), outdated: Iterable[str] = ()
) -> Iterator[Path]:
    """Give a hidden folder to write into, and move its entries into `folder` on success.

    Other files in `folder` stay, except those named in `outdated`. An entry that would replace
    one of `protect` (the inputs) is refused. On any failure `folder` is as it was.
    """
    require_writable(folder)
    created = [path for path in (folder, *folder.absolute().parents) if not path.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        stage = Path(tempfile.mkdtemp(prefix=".epiroam-", dir=folder))
        try:
            (stage / "new").mkdir()
            yield stage / "new"
            _swap_in(stage, folder, {path.resolve() for path in protect}, outdated)
            created = []
        finally:
            shutil.rmtree(stage, ignore_errors=True)
    except OSError as failure:
        raise InputError(
            f"The results could not be written: {failure.strerror or failure}.",
            "Free some space, close programs that hold these files, or choose another --out.",
            str(folder),
        ) from failure
    finally:
        for path in created:
            with suppress(OSError):
                path.rmdir()


def _swap_in(stage: Path, folder: Path, inputs: set[Path], outdated: Iterable[str]) -> None:
    fresh = {entry.name: entry for entry in sorted((stage / "new").iterdir())}
    for name, entry in fresh.items():
        target = folder / name
        if target.resolve() in inputs or (target.is_dir() and not entry.is_dir()):
            kind = "a folder" if target.is_dir() else "one of the inputs"
            raise InputError(
                f"A result would replace this, which is {kind}.",
                "Choose another --out.",
                str(target),
            )
    stale = [name for name in outdated if (folder / name).resolve() not in inputs]
    (stage / "old").mkdir()
    moves = [
        (folder / name, stage / "old" / name)
        for name in dict.fromkeys([*fresh, *stale])
        if (folder / name).exists()
    ]
    moves += [(entry, folder / name) for name, entry in fresh.items()]
    done = []
    try:
        for source, target in moves:
            source.replace(target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            target.replace(source)
        raise
