"""Writes results into a folder: the tables, the report and the manifest."""

import operator
import os
import re
import shutil
import time
import warnings
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from epiroam.core.errors import InputError, InputWarning
from epiroam.core.files.atomic import staged
from epiroam.core.files.output import write_csv, write_json
from epiroam.core.parallel.executor import Executor
from epiroam.core.results import Result, public
from epiroam.report.blocks import Folder, Output
from epiroam.report.chapters import output_of
from epiroam.report.folder.clearing import Clearing
from epiroam.report.folder.lineage import MANIFEST, gate_of_folder, may_be_fed, runs_in
from epiroam.report.folder.manifest import describe_input, gates_of, manifest_of
from epiroam.report.page import render

_FILE_BY_NUMBER = re.compile(r"\bfile \d+ of \d+")
_SO_MANY_FILES = re.compile(r"\b\d[\d,]* files?\b")


@public()
def save_results(*results: Result, out: str | os.PathLike[str], title: str = "") -> Path:
    """Write the tables as CSV, with `report.html` and `manifest.json`. Returns the report's path.

    The files appear together or not at all. Other files in `out` are left alone, except for
    results of ours that passed a weaker release gate.
    """
    if not results or not all(isinstance(result, Result) for result in results):
        raise InputError(
            "Only aggregate results can be saved this way.",
            "Pass what the stages returned, as separate arguments. For stays, give `out` to "
            "`find_stays`.",
        )
    outputs = [output_of(result) for result in results]
    for text in write_outputs(outputs, Path(out), title, fed=None):
        warnings.warn(text, InputWarning, stacklevel=3)
    return Path(out).expanduser() / "report.html"


def write_outputs(
    outputs: Sequence[Output],
    folder: Path,
    title: str = "",
    description: str = "",
    *,
    fed: Collection[str] | None = (),
) -> list[str]:
    """Returns warnings about the folder's other files, which are to be shown and not saved.

    `fed` names the steps that took indicators in memory; None if that is not known.
    """
    began = time.perf_counter()
    folder = folder.expanduser()
    outputs = [_without_file_count(output) for output in outputs]
    _require_distinct_tables(outputs)
    steps = [output.provenance for output in outputs]
    inputs = list(dict.fromkeys(path for step in steps for path in step.inputs))
    protected = [*inputs, *(path for step in steps for path in step.unlisted)]
    folder_warnings: list[str] = []

    def clear_folder(staging: Path) -> list[str]:
        """Called when the `with` below ends, so that `gates` is known."""
        names = {step.step for step in steps}
        clearing = Clearing(folder, staging, names, gates, {path.resolve() for path in protected})
        clearing.plan(runs_in(folder))
        folder_warnings.extend(clearing.warnings)
        _carry_over_subfolders(outputs, folder, staging)
        return clearing.outdated

    with (
        Executor(getattr(steps[0].settings, "threads", None)) as executor,
        staged(folder, protect=protected, last_look=clear_folder) as staging,
    ):
        # The inputs are hashed while the page is written.
        jobs: list[Callable[[], Any]] = [
            partial(_write_page_and_tables, outputs, title, description, staging),
            *(partial(describe_input, path) for path in inputs),
        ]
        _, *described = executor.map(
            operator.call, jobs, label="Writing results", expected=len(jobs)
        )
        _write_documents(outputs, staging)
        if fed is None:
            possibly_fed = [step.step for step in steps if may_be_fed(step.step, staging)]
            gates = gates_of(outputs, possibly_fed, gate_of_folder(runs_in(folder)))
        else:
            gates = gates_of(outputs, fed)
        manifest = manifest_of(outputs, described, gates, staging)
        manifest["timings"]["save"] = round(time.perf_counter() - began, 3)
        write_json(manifest, staging / MANIFEST)
    return folder_warnings


def _require_distinct_tables(outputs: Sequence[Output]) -> None:
    names = [name for output in outputs for name in output.tables]
    if len(set(names)) < len(names):
        raise InputError("Two results have tables of the same name.", "Save them to two folders.")


def _write_page_and_tables(
    outputs: Sequence[Output], title: str, description: str, staging: Path
) -> None:
    heading = title or " and ".join(output.title for output in outputs).capitalize()
    (staging / "report.html").write_text(render(outputs, heading, description), encoding="utf-8")
    for output in outputs:
        for name, table in output.tables.items():
            write_csv(table, staging / f"{name}.csv")


def _write_documents(outputs: Sequence[Output], staging: Path) -> None:
    documents = {name: content for output in outputs for name, content in output.documents.items()}
    for name, content in documents.items():
        if callable(content):
            content(staging / name)
        else:
            write_json(content, staging / name)


def _carry_over_subfolders(outputs: Sequence[Output], folder: Path, staging: Path) -> None:
    """A hub's folder also holds earlier rounds, and other people's files."""
    documents = {name: content for output in outputs for name, content in output.documents.items()}
    for name, content in documents.items():
        if (staging / name).is_dir() and (folder / name).is_dir():
            if isinstance(content, Folder):
                content.keep_from(folder / name, staging / name)
            shutil.copytree(
                folder / name,
                staging / name,
                symlinks=True,
                copy_function=_copy_if_absent,
                dirs_exist_ok=True,
            )


def _copy_if_absent(source: str, target: str) -> None:
    if not Path(target).exists():
        shutil.copy2(source, target)


def _without_file_count(output: Output) -> Output:
    """The terminal tells which of the subscribers' files has a fault; saved results do not."""
    if not output.provenance.personal:
        return output

    def redacted(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: redacted(each) for key, each in value.items()}
        if isinstance(value, list | tuple):
            return [redacted(each) for each in value]
        if not isinstance(value, str):
            return value
        return _SO_MANY_FILES.sub("some files", _FILE_BY_NUMBER.sub("a subscriber's file", value))

    notes = [text for text in output.notes if not _SO_MANY_FILES.search(text)]
    return replace(
        output,
        notes=redacted(notes),
        warnings=redacted(output.warnings),
        documents=redacted(output.documents),
    )
