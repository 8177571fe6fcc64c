"""Runs a project: each stage feeds the next, and all share one report."""

import os
from dataclasses import replace
from inspect import unwrap
from pathlib import Path
from typing import Any

from epiroam.compartments.fit import fit_epidemic
from epiroam.compartments.settings import FitSettings
from epiroam.compartments.what_if import parse_what_if
from epiroam.core.errors import InputError, flags_as_keys
from epiroam.core.output import require_writable
from epiroam.core.results import Remarks, Result, public
from epiroam.inputs.counts import read_counts
from epiroam.project.file import Project, Stage, in_section, read_project
from epiroam.records.measure import Indicators, measure_mobility
from epiroam.report.blocks import Output
from epiroam.report.save import output_of, write_outputs


@public()
def run_project(
    project: str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    threads: int | None = None,
) -> dict[str, Any]:
    """Run every stage for which the file has a section, and save the results.

    Returns each stage's result under the name of its section. The other arguments replace the
    keys of the same name in the file.
    """
    return run_stages(read_project(Path(project), out=out, seed=seed, threads=threads))[0]


def run_stages(project: Project) -> tuple[dict[str, Result], list[Output]]:
    require_writable(project.out)
    measuring, fitting = project.stages.get("measure"), project.stages.get("fit")
    if fitting:  # faults here should show before the records are read
        with in_section(project.path, "fit"):
            settings = FitSettings.checked(fitting.options)
            read_counts(fitting.files["counts"], settings, settings, Remarks())
            for text in settings.what_if:
                parse_what_if(text)
    results: dict[str, Result] = {}
    indicators = None
    if measuring:
        with in_section(project.path, "measure"):
            indicators = unwrap(measure_mobility)(**measuring.files, **measuring.options)
            results["measure"] = indicators
    if fitting:
        with in_section(project.path, "fit"):
            results["fit"] = _fit(fitting, indicators)
    outputs = [_speaking_of_keys(output_of(result), project) for result in results.values()]
    write_outputs(outputs, project.out, project.title, project.description)
    return results, outputs


def _fit(stage: Stage, indicators: Indicators | None) -> Result:
    files, options, left_out = dict(stage.files), dict(stage.options), []
    if indicators is not None:
        if "origin_prevalence" in files and "travel" not in files:
            by_country = indicators.presence_by_country
            files["travel"] = indicators.presence if by_country is None else by_country
        own = files.get("covariates", [])
        own = own if isinstance(own, list) else [own]
        if options.get("use"):
            files["covariates"] = [*own, indicators.trips, indicators.presence, indicators.mobility]
        elif "covariates" not in files:
            tables = {"trips": indicators.trips} | (
                {} if "travel" in files else {"entrances": indicators.presence}
            )
            left_out = [
                name for name, table in tables.items() if table[name].count() < table.height / 4
            ]
            files["covariates"] = [table for name, table in tables.items() if name not in left_out]
            if not files["covariates"] and "travel" not in files:
                raise InputError(
                    "Trips and entrances are withheld or missing on most days, so nothing drives "
                    "the model.",
                    "Give more records, or set covariates = [] to fit the counts alone.",
                )
    fit: Result = unwrap(fit_epidemic)(**files, **options)
    why = "is withheld or missing on most days, and was not used as a covariate."
    return replace(fit, warnings=(*fit.warnings, *(f'"{name}" {why}' for name in left_out)))


def _speaking_of_keys(output: Output, project: Project) -> Output:
    return replace(
        output,
        notes=[flags_as_keys(text) for text in output.notes],
        warnings=[flags_as_keys(text) for text in output.warnings],
        provenance=replace(output.provenance, inputs=(project.path, *output.provenance.inputs)),
    )
