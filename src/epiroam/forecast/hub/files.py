"""Writes a hub's files, and keeps what its folder held before."""

import shutil
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from epiroam.core.errors import InputError
from epiroam.forecast.hub.config import HORIZONS, ROUND_DATES, TARGET_DATES, Hub, Round

FORMATS = "csv", "parquet", "arrow"
_ID_TYPES = {"character": pl.String, "double": pl.Float64, "integer": pl.Int32}


@dataclass(frozen=True)
class RoundFile:
    rows: pl.DataFrame
    """Every cell as text."""
    types: dict[str, type[pl.DataType]]
    """For the formats that have them."""
    subjects: dict[str, list[str]]
    """The columns that tell targets and strata apart, with all that the hub allows in them."""


@dataclass(frozen=True)
class Submission:
    files: dict[str, RoundFile]
    """By their paths within the hub."""
    drafts: dict[str, str]
    findings: list[str]

    def write(self, folder: Path) -> None:
        for name in (*self.files, *self.drafts):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
        for name, file in self.files.items():
            _write(file.rows, file, folder / name)
        for name, text in self.drafts.items():
            (folder / name).write_text(text, encoding="utf-8")

    def keep_from(self, earlier: Path, folder: Path) -> None:
        """A draft that is there stays as it is, and a round's file keeps its other targets."""
        for name in self.drafts:
            for theirs in (earlier / name, (earlier / name).with_suffix(".yaml")):
                if theirs.is_file():
                    (folder / name).unlink(missing_ok=True)
                    shutil.copy2(theirs, (folder / name).with_name(theirs.name))
        for name, file in self.files.items():
            if file.subjects and (earlier / name).is_file():
                others = _of_other_subjects(_read(earlier / name), file)
                _write(pl.concat([others, file.rows]), file, folder / name)


def _of_other_subjects(rows: pl.DataFrame, file: RoundFile) -> pl.DataFrame:
    """A run without the hub has its own columns and targets, and nothing of it is kept."""
    if set(rows.columns) != set(file.rows.columns):
        return file.rows.clear()
    allowed = [pl.col(k).is_in(v) | pl.col(k).is_null() for k, v in file.subjects.items()]
    keys = list(file.subjects)
    ours = file.rows.select(keys).unique()
    others = rows.filter(allowed).join(ours, keys, "anti", nulls_equal=True, maintain_order="left")
    return others.select(file.rows.columns)


def column_types(hub: Hub, block: Round) -> dict[str, type[pl.DataType]]:
    """As the hubverse derives them from all rounds, so that the files stack."""
    specs = [spec for each in hub.tasks.rounds for spec in each.model_tasks]
    outputs = [output for spec in specs for output in spec.output_type.values()]
    types: dict[str, type[pl.DataType]] = {}
    for name in block.columns:
        values = [v for spec in specs for v in spec.choices((name,)).values]
        is_date = name in (block.date_column, *ROUND_DATES, *TARGET_DATES)
        types[name] = pl.Date if is_date else pl.Int32 if name in HORIZONS else _type_of(values)
    ids = [v for output in outputs for v in output.output_type_id.values if v != "NA"]
    samples = [rule for output in outputs if (rule := output.output_type_id_params)]
    ids += ["" if rule.type == "character" else 1 for rule in samples]
    are_whole = all(output.value.type == "integer" for output in outputs)
    return types | {
        "output_type": pl.String,
        "output_type_id": _ID_TYPES.get(hub.tasks.output_type_id_datatype, _type_of(ids)),
        "value": pl.Int32 if are_whole else pl.Float64,
    }


def _type_of(values: list[str | int | float]) -> type[pl.DataType]:
    kinds = set(map(type, values))
    return pl.String if str in kinds or not kinds else pl.Float64 if float in kinds else pl.Int32


def _write(rows: pl.DataFrame, file: RoundFile, path: Path) -> None:
    if path.suffix == ".csv":
        rows.write_csv(path, null_value="NA")
        return
    typed = rows.with_columns(
        pl.col(name).str.to_date()
        if kind is pl.Date
        else pl.col(name).cast(pl.String if kind is pl.String else pl.Float64).cast(kind)
        for name, kind in file.types.items()
    )
    if path.suffix == ".parquet":
        typed.write_parquet(path)
    else:
        typed.write_ipc(path, compat_level=pl.CompatLevel.oldest())


def _read(path: Path) -> pl.DataFrame:
    try:
        if path.suffix == ".csv":
            return pl.read_csv(path, infer_schema=False, null_values="NA")
        read = pl.read_parquet if path.suffix == ".parquet" else pl.read_ipc
        return read(path.read_bytes()).cast(pl.String)
    except pl.exceptions.PolarsError:
        raise InputError(
            "This file cannot be read, so any other targets in it would be lost.",
            "Remove it, or choose another --out.",
            str(path),
        ) from None
