"""Remembers each stage's result, so that a stage whose inputs are unchanged is not run again.

Results are pickles, so they are kept in the user's own cache, and never among shared outputs.
"""

import os
import pickle
import time
import uuid
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import cloudpickle
import polars as pl
import xxhash

from epiroam.core.files.output import cache_folder, digest_of
from epiroam.core.results import Result, provenance_of, with_provenance
from epiroam.core.stage import Arguments, Stage
from epiroam.core.version import software_fingerprint
from epiroam.inputs.formats.folders import files_in
from epiroam.inputs.formats.lakes import current_files
from epiroam.inputs.formats.sources import expand, side_files

# Readers look for these beside a table: our own outages and totals, and JHU's other series.
_READ_TOGETHER = (
    ("flows", "presence"),
    ("_by_country", ""),
    ("confirmed", "deaths"),
    ("confirmed", "recovered"),
)
_SECONDS_KEPT = 30 * 86_400


Digest = Callable[[Path], str]


def run_cached(stage: Stage, arguments: Arguments, project: Path, *, fresh: bool) -> Result:
    if not stage.cached:
        return stage.run(arguments)
    path = _path_of(project, stage.name)
    digest = _digest_once_a_file()
    described = software_fingerprint(), _described(stage.cache_key(arguments), digest)
    key = xxhash.xxh3_128_hexdigest(repr(described).encode())
    if not fresh:
        with suppress(Exception):  # whatever is wrong with the cache, the stage just runs
            if (result := _load(path, key, digest)) is not None:
                return with_provenance(result, seconds=0, reused=True)
    result = stage.run(arguments)
    with suppress(OSError):
        _store(result, path, key, digest)
    return result


def forget(project: Path, stage: str) -> None:
    with suppress(OSError):
        _path_of(project, stage).unlink()


def _path_of(project: Path, stage: str) -> Path:
    name = xxhash.xxh3_128_hexdigest(f"{project.resolve()}|{stage}".encode())
    return cache_folder() / "stages" / name


def _described(value: Any, digest: Digest) -> Any:
    """Files and tables by their content."""
    if isinstance(value, Result):
        return _described(value.tables(), digest)
    if isinstance(value, Mapping):
        return [(key, _described(each, digest)) for key, each in value.items()]
    if isinstance(value, list | tuple):
        return [_described(each, digest) for each in value]
    if isinstance(value, pl.DataFrame):
        return xxhash.xxh3_128_hexdigest(value.write_csv().encode())
    if isinstance(value, Path):
        return _contents(
            current_files(files_in(value), []) if value.is_dir() else expand(value)[0], digest
        )
    return value


def _contents(files: Iterable[Path], digest: Digest) -> dict[Path, list[str]]:
    """Of each file, and of those beside it that change what is read from it."""
    return {
        file: [f"{each.name} {digest(each)}" for each in (file, *_beside(file))] for file in files
    }


def _beside(file: Path) -> list[Path]:
    names = {file.name.replace(part, other) for part, other in _READ_TOGETHER} | {"presence.csv"}
    tables = [file.with_name(name) for name in sorted(names - {file.name, ""})]
    return [*filter(Path.is_file, tables), *side_files(file)]


def _digest_once_a_file() -> Digest:
    digests: dict[str, str] = {}

    def digest(file: Path) -> str:
        try:
            if (real := os.path.realpath(file)) not in digests:
                digests[real] = digest_of(file)
        except OSError:  # the stage will say what is wrong, if it needs this file
            return "unreadable"
        return digests[real]

    return digest


def _load(path: Path, key: str, digest: Digest) -> Result | None:
    with path.open("rb") as stream:
        stored_key, inputs, checksum = pickle.load(stream)
        # A stage also reads files that its arguments only lead to, such as a scenario's.
        if stored_key != key or inputs != _contents(inputs, digest):
            return None
        content = stream.read()
    return pickle.loads(content) if xxhash.xxh3_128_hexdigest(content) == checksum else None


def _store(result: Result, path: Path, key: str, digest: Digest) -> None:
    provenance = provenance_of(result)
    listed = set(provenance.inputs) - set(provenance.personal)
    content = cloudpickle.dumps(result)
    inputs = _contents(map(Path.absolute, listed), digest)
    heading = pickle.dumps((key, inputs, xxhash.xxh3_128_hexdigest(content)))
    path.parent.mkdir(0o700, parents=True, exist_ok=True)
    for old in path.parent.iterdir():
        if old.stat().st_mtime < time.time() - _SECONDS_KEPT:
            old.unlink()
    unfinished = path.with_name(uuid.uuid4().hex)
    try:
        with unfinished.open("wb") as stream:
            stream.writelines([heading, content])
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)
