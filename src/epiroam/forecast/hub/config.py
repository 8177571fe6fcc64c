"""Reads a hub's configuration, in versions 2 to 6 of the hubverse schemas."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, Field, ValidationError

from epiroam.core.errors import InputError
from epiroam.inputs.formats.json_lines import read_json

Cell = str | int | float

ROUND_DATES = "reference_date", "origin_date", "forecast_date"
TARGET_DATES = "target_end_date", "target_date"
HORIZONS = "horizon", "target_horizon"
LOCATIONS = ("location",)


def _as_list(value: Any) -> Any:
    return [] if value is None else value if isinstance(value, list) else [value]


Cells = Annotated[list[Cell], BeforeValidator(_as_list)]


class Choices(BaseModel):
    """What a column may hold."""

    required: Cells = []
    optional: Cells = []

    @property
    def values(self) -> list[Cell]:
        return list(dict.fromkeys([*self.required, *self.optional]))


class ValueRule(BaseModel):
    type: str = "double"
    minimum: float | None = None
    maximum: float | None = None


class SampleRule(BaseModel):
    is_required: bool = False
    type: str = "integer"
    max_length: int | None = None
    min_samples_per_task: int = Field(ge=1)
    max_samples_per_task: int = Field(ge=1)
    compound_taskid_set: list[str] | None = None


class OutputType(BaseModel):
    output_type_id: Choices = Choices()
    output_type_id_params: SampleRule | None = None
    is_required: bool | None = None
    value: ValueRule = ValueRule()

    @property
    def required(self) -> bool:
        """Before version 4, that was said by the ids."""
        if self.is_required is not None:
            return self.is_required
        samples = self.output_type_id_params
        return samples.is_required if samples else bool(self.output_type_id.required)


class Target(BaseModel):
    target_id: str
    target_name: str = ""
    target_units: str = ""
    target_keys: dict[str, Cells] | None = None
    target_type: str = "continuous"
    is_step_ahead: bool
    time_unit: str | None = None

    @property
    def keys(self) -> dict[str, Cell]:
        return {name: values[0] for name, values in (self.target_keys or {}).items() if values}

    @property
    def name(self) -> str:
        """As the files have it."""
        return " ".join(map(str, self.keys.values())) or self.target_id


class ModelTask(BaseModel):
    task_ids: dict[str, Choices]
    output_type: dict[str, OutputType]
    target_metadata: list[Target] = Field(min_length=1)

    def column(self, names: tuple[str, ...]) -> str | None:
        """The first of `names` that has values here."""
        return next((n for n in names if n in self.task_ids and self.task_ids[n].values), None)

    def choices(self, names: tuple[str, ...]) -> Choices:
        return self.task_ids.get(self.column(names) or "", Choices())


class Window(BaseModel):
    """In days from the date `relative_to`, or else as dates."""

    relative_to: str | None = None
    start: int | str
    end: int | str


class Round(BaseModel):
    round_id_from_variable: bool
    round_id: str = Field(pattern=r"^[\w.-]+$")
    model_tasks: list[ModelTask] = Field(min_length=1)
    submissions_due: Window | None = None
    file_format: Cells = []

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for task in self.model_tasks for name in task.task_ids))

    @property
    def date_column(self) -> str | None:
        if self.round_id_from_variable:
            return self.round_id
        return next((name for name in ROUND_DATES if name in self.columns), None)

    @property
    def days_due(self) -> tuple[int, int] | None:
        """The first and last day for submissions, counted from the round's date."""
        due = self.submissions_due
        if due is None or due.relative_to != self.date_column:
            return None
        start, end = due.start, due.end
        return (start, end) if isinstance(start, int) and isinstance(end, int) else None


class Tasks(BaseModel):
    rounds: list[Round] = Field(min_length=1)
    output_type_id_datatype: str = "auto"


class Admin(BaseModel):
    file_format: Cells = []
    model_output_dir: str = "model-output"


class MetadataSchema(BaseModel):
    properties: dict[str, Any] = {}
    required: list[str] = []


@dataclass(frozen=True)
class Hub:
    tasks: Tasks
    admin: Admin
    metadata_schema: MetadataSchema | None
    paths: tuple[Path, ...]
    """Those that were read, with `tasks.json` first."""

    @property
    def source(self) -> str:
        return str(self.paths[0])

    @property
    def root(self) -> Path | None:
        """The top of the hub's repository, if `tasks.json` lies in one."""
        folder = self.paths[0].absolute().parent
        return folder.parent if folder.name == "hub-config" else None


def read_hub(source: str | Path) -> Hub:
    """From `tasks.json`, or a folder that has it. The files beside it are read too."""
    given = Path(source).expanduser()
    places = given, given / "tasks.json", given / "hub-config/tasks.json"
    path = next(filter(Path.is_file, places), None)
    if path is None:
        raise InputError(
            "There is no tasks.json here.",
            "Give --hub the hub's hub-config/tasks.json, or the folder of its repository.",
            str(source),
        )
    admin, schema = (path.with_name(n) for n in ("admin.json", "model-metadata-schema.json"))
    return Hub(
        _read(path, Tasks, "tasks.json"),
        _read(admin, Admin, admin.name) if admin.is_file() else Admin(),
        _read(schema, MetadataSchema, schema.name) if schema.is_file() else None,
        tuple(filter(Path.is_file, (path, admin, schema))),
    )


def _read(path: Path, model: type[BaseModel], name: str) -> Any:
    try:
        return model.model_validate(read_json(path, "utf-8", json.JSONDecoder()))
    except ValidationError as failure:
        first = failure.errors()[0]
        place = "/".join(map(str, first["loc"])) or "the top"
        raise InputError(
            f"This is no hubverse {name}. At {place}: {first['msg'].lower()}.",
            "Give the hub's own file, unchanged.",
            str(path),
        ) from None
