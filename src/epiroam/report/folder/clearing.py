"""Decides what becomes of a folder's earlier results when new ones go in.

Those of the same command go, and those of others stay; but nothing stays that a weaker release
gate let through, as it would undo the new one.
"""

import filecmp
import shutil
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl

from epiroam.core.errors import InputError, listed
from epiroam.core.files.output import write_json
from epiroam.report import chart_files
from epiroam.report.folder.lineage import (
    GATED_STEPS,
    MANIFEST,
    UNKNOWN,
    Protection,
    SavedRun,
    gate_of_folder,
    label_of,
)

# At the same limit, earlier rules differ only in means. These steps are known to pass on none;
# any other may.
_WITHOUT_MEANS = {
    *("census", "serology", "correlate", "movement", "spread", "sensitivity", "calibrate"),
    *("agents", "forecast", "backtest", "score", "truth", "study"),
}
_EXACT_TABLES = "presence.csv", "trips.csv", "homes.csv", "flows.csv"
_OF_SUBSCRIBERS = {
    *_EXACT_TABLES,
    *("presence_by_country.csv", "mobility.csv", "zone_days.csv", "leavers.csv", "quality.json"),
    *("zone_hours.csv", "zone_periods.csv", "distances.csv", "relocations.csv", "displacement.csv"),
    *("active_shares.csv", "zone_changes.csv", "flow_changes.csv", "home_weights.csv"),
    *("scaled_presence.csv", "scaled_trips.csv", "scaled_flows.csv", "mean_flows.csv"),
    "filled_flows.csv",
}
_STAY_COLUMNS = "user,start,end,lat,lon,records,last_seen"
_MAX_NAMES_LISTED = 100


@dataclass
class Clearing:
    """Made once no other run can change `folder`, and before anything in it has changed."""

    folder: Path
    staging: Path
    """The hidden folder with the new results."""
    steps: set[str]
    """Those that made the new results."""
    gates: dict[str, Protection]
    inputs: set[Path]
    outdated: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def plan(self, runs: list[SavedRun]) -> None:
        """Names what must go in `outdated`, and copies what must be renamed into `staging`."""
        new_gate = min((self.gates[step] for step in GATED_STEPS & self.steps), default=None)
        self._check_new_results(new_gate, gate_of_folder(runs))
        unsafe: list[str] = []
        for run in runs:
            weaker = _weaker_steps(run, new_gate) if new_gate else set()
            self.outdated += _files_of(run, self.steps)
            if weaker:
                unsafe += self._purge(run, weaker)
            elif self._is_superseded(run):
                self.outdated += [*_files_of(run, run.files), *_report_and_manifest(run)]
            elif run.manifest.name == MANIFEST:
                self._set_aside(run)
        self.outdated += unsafe
        self._warn_of_removed(unsafe + self._purge_figures(unsafe))
        if new_gate:
            self._warn_of_ended_release(runs)
            self._warn_of_other_run(runs)
            self._warn_of_unlisted_files(runs, new_gate)

    def _check_new_results(
        self, new_gate: Protection | None, folder_gate: Protection | None
    ) -> None:
        required = new_gate or folder_gate
        if required is None:
            return
        weaker = [
            step
            for step, gate in self.gates.items()
            if gate != UNKNOWN and gate.min_people < required.min_people
        ]
        if weaker and not new_gate:
            raise InputError(
                "These results come from tables that passed a weaker release gate than those in "
                "this folder, and would undo it.",
                "Choose another --out.",
                str(self.folder),
            )
        if weaker:
            self.warnings.append(
                f"The results of {listed(weaker)} passed a weaker release gate than the others "
                f"in {self.folder}. Do not publish them together."
            )

    def _is_superseded(self, run: SavedRun) -> bool:
        """`measure` and `release` write tables of the same names, so each ends the other."""
        replaced = self.steps | GATED_STEPS if self.steps & GATED_STEPS else self.steps
        return run.files.keys() <= replaced

    def _set_aside(self, run: SavedRun) -> None:
        """The tables of another command stay, so their report and manifest get its name."""
        for path in filter(Path.is_file, (run.manifest, run.report)):
            renamed = path.with_stem(f"{path.stem}-{label_of(run.files)}")
            shutil.copyfile(path, self.staging / renamed.name)

    def _purge(self, run: SavedRun, weaker: set[str]) -> list[str]:
        """The files that must go. Stages that took nothing from the records keep their tables."""
        to_remove = _files_of(run, weaker)
        for name in to_remove:
            if not (self.staging / name).exists():
                self._require_removable(run, name)
        others = [step for step in run.files if step not in weaker | self.steps and run.files[step]]
        if others:
            self._write_manifest_of(run, others)
        return [*to_remove, *_report_and_manifest(run)]

    def _require_removable(self, run: SavedRun, name: str) -> None:
        path = self.folder / name
        is_input = path.resolve() in self.inputs
        if is_input or run.has_changed(name):
            why = "is one of the inputs" if is_input else "has been changed since"
            raise InputError(
                f"This file was made under a weaker release gate, and cannot stay beside the new "
                f"results. It {why}, so it was not removed.",
                "Move it out of the folder, or choose another --out.",
                str(path),
            )

    def _write_manifest_of(self, run: SavedRun, steps: list[str]) -> None:
        """Without the warnings, which may tell of what the weaker gate let through."""
        content: dict[str, Any] = run.content | {"warnings": [], "reused": []}
        content["gates"] = {step: gate.as_json() for step, gate in run.gates.items()}
        for key in ("settings", "outputs", "timings", "gates"):
            content[key] = {step: v for step, v in content.get(key, {}).items() if step in steps}
        kept = _files_of(run, steps)
        hashes = content.get("output_hashes", {})
        content["output_hashes"] = {name: hashes[name] for name in kept if name in hashes}
        content["inputs"] = []  # they are not told by step, and a hash of records tells of them
        write_json(content, self.staging / f"manifest-{label_of(steps)}.json")

    def _purge_figures(self, unsafe: list[str]) -> list[str]:
        """The charts that `epiroam figures` saved of the reports that go."""
        figures = self.folder / chart_files.FOLDER
        if not figures.is_dir():
            return []
        pages = (self.folder / name for name in unsafe if name.endswith(".html"))
        titles = [
            title
            for page in pages
            for title, _ in chart_files.charts_in(page.read_text("utf-8", errors="replace"))
        ]
        names = sorted(path.name for path in figures.iterdir())
        to_remove = [n for n in names if any(chart_files.is_file_of(n, title) for title in titles)]
        if not to_remove:
            return []
        if figures.is_symlink():
            raise InputError(
                "This link leads to charts that were made under a weaker release gate.",
                "Remove the link, or choose another --out.",
                str(figures),
            )
        if to_remove == names:
            self.outdated.append(figures.name)
        else:
            shutil.copytree(figures, self.staging / figures.name, symlinks=True)
            for name in to_remove:
                (self.staging / figures.name / name).unlink()
        return [f"{figures.name}/{name}" for name in to_remove]

    def _warn_of_removed(self, unsafe: list[str]) -> None:
        gone = sorted({name for name in unsafe if not (self.staging / name).exists()})
        if gone:
            self.warnings.append(
                f"Removed from {self.folder}, as they were made under a weaker release gate: "
                f"{listed(gone, _MAX_NAMES_LISTED)}."
            )

    def _warn_of_ended_release(self, runs: list[SavedRun]) -> None:
        if "release" not in self.steps and any("release" in run.files for run in runs):
            self.warnings.append(
                f"These results replace those of `release` in {self.folder}, which is therefore "
                "not differentially private any more."
            )

    def _warn_of_other_run(self, runs: list[SavedRun]) -> None:
        """Results of an earlier run may stay if its gate was as strong, but they differ."""
        pairs = [(self.folder / name, self.staging / name) for name in _EXACT_TABLES]
        if all(filecmp.cmp(*pair, shallow=False) for pair in pairs if all(map(Path.is_file, pair))):
            return
        staying = [
            step
            for run in runs
            for step in run.gates
            if step not in self.steps and set(_files_of(run, [step])) - set(self.outdated)
        ]
        if staying:
            self.warnings.append(
                f"The results of {listed(staying)} in {self.folder}, and their report, come from "
                "an earlier run with other figures. Two runs can be subtracted, so run those "
                "stages again or remove them before you publish the folder."
            )

    def _warn_of_unlisted_files(self, runs: list[SavedRun], new_gate: Protection) -> None:
        """Files that no manifest lists are not ours to remove."""
        if new_gate.min_people <= 1:
            return
        known = {name for run in runs for name in _files_of(run, run.files)}
        unlisted = [
            path
            for path in sorted(self.folder.iterdir())
            if path.name not in known and not (self.staging / path.name).exists()
        ]
        stays = [path.name for path in unlisted if _holds_stays(path)]
        if stays:
            self.warnings.append(
                f"{self.folder} also holds the stays of individuals, in {listed(stays)}. No gate "
                "protects them: move them out before you publish the folder."
            )
        tables = [
            path.name
            for path in unlisted
            if path.name in _OF_SUBSCRIBERS and path.resolve() not in self.inputs
        ]
        if tables:
            self.warnings.append(
                f"No manifest in {self.folder} tells which release gate {listed(tables)} passed. "
                "Check that before you publish the folder."
            )


def _weaker_steps(run: SavedRun, required: Protection) -> set[str]:
    return {step for step, gate in run.gates.items() if _is_weaker(step, gate, required)}


def _is_weaker(step: str, gate: Protection, required: Protection) -> bool:
    if gate.min_people < required.min_people:
        return True
    return gate.rules < required.rules and required.min_people > 1 and step not in _WITHOUT_MEANS


def _files_of(run: SavedRun, steps: Iterable[str]) -> list[str]:
    return [name for step in steps for name in run.files.get(step, ())]


def _report_and_manifest(run: SavedRun) -> list[str]:
    return [path.name for path in (run.manifest, run.report) if path.is_file()]


def _holds_stays(path: Path) -> bool:
    with suppress(OSError, pl.exceptions.PolarsError):
        if path.is_file() and path.suffix.lower() in (".csv", ".parquet"):
            with path.open("rb") as stream:
                if path.suffix.lower() == ".csv":
                    return stream.read(len(_STAY_COLUMNS)) == _STAY_COLUMNS.encode()
                return ",".join(pl.read_parquet_schema(stream)) == _STAY_COLUMNS
    return False
