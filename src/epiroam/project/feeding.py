"""What each stage of a project takes from those before it, unless its section says otherwise."""

from typing import Any

from epiroam.analyses.serology import Serology
from epiroam.compartments.fit import read_window
from epiroam.compartments.settings import FitSettings
from epiroam.compartments.what_if import parse_what_if
from epiroam.core.errors import InputError, quoted
from epiroam.core.results import Remarks, Result
from epiroam.inputs.counts import read_counts
from epiroam.project.file import Stage
from epiroam.records.measure import Indicators

# The key that a section needs if there is no [measure] to stand in for it.
_FROM_MEASURE = {"census": "indicators", "years": "tables", "correlate": "table"}


def check_early(name: str, stage: Stage, stages: dict[str, Stage]) -> None:
    """Faults that can show before the records are read should."""
    key, measuring = _FROM_MEASURE.get(name), stages.get("measure")
    supplied = measuring and (name != "correlate" or measuring.options.get("seen_between"))
    if key and key not in stage.files and not supplied:
        raise InputError(f"The key {quoted(key)} is required.", f'Add {key} = "path/to/file".')
    if name == "fit":
        settings = FitSettings.checked(stage.options)
        for text in settings.what_if:
            parse_what_if(text)
        read_counts(stage.files["counts"], settings, settings, Remarks())
        if measuring:  # the counts alone must allow a fit
            alone = settings.model_copy(update={"use": (), "bounds": ()})
            read_window(stage.files["counts"], None, None, None, alone, Remarks())


def arguments_for(
    name: str, stage: Stage, done: dict[str, Result], remarks: Remarks
) -> dict[str, Any]:
    given = stage.files | stage.options
    indicators, serology = done.get("measure"), done.get("serology")
    if name == "correlate" and isinstance(serology, Serology) and "table" not in given:
        given.setdefault("other", serology.dropout)
    surveyed = serology.reporting_rate if isinstance(serology, Serology) else None
    if name == "fit" and surveyed is not None and "reporting_rate" not in given:
        given["reporting_rate"] = surveyed["reporting_rate"][0]
        remarks.note("The reporting rate is the survey's estimate, taken as exact.")
    if not isinstance(indicators, Indicators):
        return given
    if name == "census":
        given.setdefault("indicators", indicators)
    elif name == "years":
        own = [
            indicators.presence,
            indicators.trips["date", "trips", "status"],
            indicators.mobility,
        ]
        given["tables"] = [*_listed(given.get("tables", [])), *own]
    elif name == "correlate":
        given.setdefault("table", indicators.leavers)
    elif name == "fit":
        _feed_fit(given, indicators, remarks)
    return given


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _feed_fit(given: dict[str, Any], indicators: Indicators, remarks: Remarks) -> None:
    if "origin_prevalence" in given:
        by_country = indicators.presence_by_country
        given.setdefault("travel", indicators.presence if by_country is None else by_country)
    if given.get("use"):
        own = [indicators.trips, indicators.presence, indicators.mobility]
        given["covariates"] = [*_listed(given.get("covariates", [])), *own]
    elif "covariates" not in given:
        given["covariates"] = []
        tables = {"trips": indicators.trips, "entrances": indicators.presence}
        for name in ["trips"] if "travel" in given else tables:
            if 4 * tables[name][name].count() >= tables[name].height:
                given["covariates"].append(tables[name])
            else:
                remarks.warn(
                    f"{quoted(name)} is withheld or missing on most days, and went unused."
                )
