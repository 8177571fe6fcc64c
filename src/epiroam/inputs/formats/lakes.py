"""Tables of data lakes, whose folders keep the files of rows that were deleted or rewritten.

The log of a Delta table is replayed as in the Delta Transaction Log Protocol.
"""

import json
import os
import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import polars as pl

from epiroam.core.errors import InputError, counted

_DATA_SUFFIXES = {".parquet", ".pq", ".orc"}
_EXPORT = "Export its current rows as plain Parquet, with the engine that wrote it."
_HIVE_TRANSACTION = re.compile(r"(delete_)?delta_\d{7,}_\d{7,}(_\w+)?|base_\d{7,}(_v\d+)?")
_CHECKPOINT = re.compile(r"(\d{20})\.checkpoint(?:\.\d{10}\.(\d{10}))?\.parquet")


def current_files(files: list[Path], whole: list[Path]) -> list[Path]:
    """Without those that a Delta table has removed. `whole` are folders that were given as such."""
    root_of = cache(_delta_root)
    live = cache(_live_files)
    kept, roots = [], set()
    for file in files:
        real = Path(os.path.abspath(file))  # noqa: PTH100 - a link is listed under its own name
        is_data = file.suffix.lower() in _DATA_SUFFIXES or _HIVE_TRANSACTION.match(file.parent.name)
        root = root_of(real.parent) if is_data else None
        roots.add(root)
        if root is None or real in live(root):
            kept.append(file)
    for root in filter(None, roots):
        wanted = [f for f in live(root) if any(f.is_relative_to(each.absolute()) for each in whole)]
        if lost := [file for file in wanted if not file.exists()]:
            raise InputError(
                f"This Delta table lacks {counted(len(lost), 'file')} that its log lists.",
                "Copy the whole table again.",
                str(root),
            )
    if files and not kept:
        raise InputError(
            "This belongs to a Delta table, which has deleted or replaced these rows.",
            "Give the table's folder, of which the current files are read.",
            str(files[0]),
        )
    return kept


def _delta_root(folder: Path) -> Path | None:
    """Stops at the other kinds of table, whose logs are not read."""
    for each in (folder, *folder.parents):
        if os.path.isdir(each / "_delta_log"):  # noqa: PTH112 - false, not an error, if closed
            return each
        kind = None
        if os.path.isdir(each / ".hoodie"):  # noqa: PTH112
            kind = "a Hudi table"
        elif each.name == "data" and any((each.parent / "metadata").glob("*.metadata.json*")):
            kind, each = "an Iceberg table", each.parent
        elif _HIVE_TRANSACTION.fullmatch(each.name):
            kind, each = "a transactional Hive table", each.parent
        if kind:
            cause = f"This is {kind}, whose files may hold rows that were deleted or replaced."
            raise InputError(cause, _EXPORT, str(each))
    return None


def _live_files(root: Path) -> set[Path]:
    files: dict[tuple[str, str], bool] = {}
    renamed = False
    try:
        for action in _actions(root / "_delta_log"):
            if removed := action.get("remove"):
                files.pop(_identity(removed), None)
            if added := action.get("add"):
                files[_identity(added)] = bool(added.get("deletionVector"))
            if about := action.get("metaData"):
                renamed = _has_renamed_columns(about)
    except (OSError, ValueError, LookupError, AttributeError, TypeError, pl.exceptions.PolarsError):
        cause = "The log of this Delta table is damaged or incomplete."
        raise InputError(cause, f"Copy it again. {_EXPORT}", str(root)) from None
    if any(files.values()):
        cause = "This Delta table marks rows as deleted within its files (deletion vectors)."
        raise InputError(cause, _EXPORT, str(root))
    if renamed:
        cause = "This Delta table stores its columns under other names (column mapping)."
        raise InputError(cause, _EXPORT, str(root))
    return {root / unquote(path) for path, _ in files}


def _identity(file: dict[str, Any]) -> tuple[str, str]:
    vector = file.get("deletionVector") or {}
    return file["path"], f"{vector.get('pathOrInlineDv')}@{vector.get('offset')}"


def _has_renamed_columns(about: dict[str, Any]) -> bool:
    fields = json.loads(about.get("schemaString") or '{"fields": []}')["fields"]
    key = "delta.columnMapping.physicalName"
    return any(
        field.get("metadata", {}).get(key, field["name"]) != field["name"] for field in fields
    )


def _actions(log: Path) -> Iterator[dict[str, Any]]:
    """From the latest whole checkpoint, or else from the first commit."""
    parts = defaultdict[tuple[int, int], list[Path]](list)
    for path in log.iterdir():
        if found := _CHECKPOINT.fullmatch(path.name):
            parts[int(found[1]), int(found[2] or 1)].append(path)
    latest = max((key for key in parts if len(parts[key]) == key[1]), default=(-1, 0))
    for path in parts[latest]:
        table = pl.read_parquet(path, glob=False)
        if "sidecar" in table and table["sidecar"].count():
            raise ValueError
        yield from table.select(name for name in ("add", "metaData") if name in table).to_dicts()
    versions = [int(path.stem) for path in log.glob("*.json") if path.stem.isdecimal()]
    for version in range(latest[0] + 1, max([*versions, latest[0], 0]) + 1):
        lines = (log / f"{version:020}.json").read_text(encoding="utf-8-sig").splitlines()
        yield from map(json.loads, filter(str.strip, lines))
