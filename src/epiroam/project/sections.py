"""The sections that `init` proposes for the files that it found, and why it left others out."""

import json
import textwrap
from dataclasses import dataclass, field
from typing import Any

from epiroam.inputs.formats.sources import as_list
from epiroam.project.discover import Found, Survey
from epiroam.project.stages import SECTIONS

MARK = "FILL IN"
_UNUSED_KINDS = {
    "table": "it is not recognised as records, towers, zones, flows or a dated series.",
    "forecasts": "it holds forecasts, which are for `epiroam score`.",
    "delay": "it holds a delay, which is for `epiroam rt`.",
    "towers": "it holds towers, and no records give cells.",
    "zones": "it holds zones, and no section needs them.",
    "covariates": "it holds covariates, and there are no counts, or they have too few days in "
    "common, or its columns need choosing with --use.",
}
_MOST_AGENTS = 300_000
_FIRST_SIMULATED_CASES = 20
_FEWEST_ZONES = 4


@dataclass
class Section:
    name: str
    purpose: str
    keys: dict[str, Any]
    """A key whose value is None is written as a comment."""
    comments: dict[str, str] = field(default_factory=dict)
    lacking: str = ""
    """Why the section is switched off, if it is."""

    def names(self, file: Found) -> bool:
        return as_toml(file.name) in as_toml(self.keys)

    def take_options(self, files: list[Found]) -> None:
        """Those that its files were read with. For a further table, --where becomes its twin."""
        stage = SECTIONS[self.name]
        known = stage.settings_for({}).model_fields
        for argument in stage.files:
            names = as_list(self.keys.get(argument.name))
            for file in (each for each in files if each.name in names):
                options = dict(file.options)
                if argument is not stage.files[0] and "where" in options:
                    options[f"{argument.name}_where"] = options.pop("where")
                for key in (key for key in options if key in known):
                    self.keys[key] = options[key]
                    self.comments.pop(key, None)

    def text(self) -> str:
        lines = [f"[{self.name}]"]
        for key, value in self.keys.items():
            line = f"# {key} =" if value is None else f"{key} = {as_toml(value)}"
            lines.append(f"{line}  # {self.comments[key]}" if key in self.comments else line)
        head = as_comment(self.purpose)
        if self.lacking:
            head += as_comment(
                f"{MARK}, and then remove one # from each line of this section: {self.lacking}"
            )
            lines = [f"# {line.removeprefix('# ') if MARK in line else line}" for line in lines]
        return "\n".join([*head, *lines])


def as_toml(value: Any) -> str:
    """Strings, numbers and lists of them are spelled in TOML as in JSON."""
    return json.dumps(value, ensure_ascii=False, default=str)


def as_comment(text: str) -> list[str]:
    return textwrap.wrap(
        text,
        100,
        initial_indent="# ",
        subsequent_indent="# ",
        break_long_words=False,
        break_on_hyphens=False,
    )


def sections_for(survey: Survey) -> list[Section]:
    return [*_on_records(survey), *_on_flows(survey), *_on_counts(survey)]


def left_out(survey: Survey, used: list[Found]) -> dict[str, str]:
    """The reason, by the name of each file that no section takes."""
    reasons = {}
    for each in (each for each in survey.files if each not in used):
        rival = next((other.name for other in used if other.kind == each.kind), None)
        taken = f"it holds {each.kind}, and those of {rival} were taken."
        reasons[each.name] = each.fault or (taken if rival else _UNUSED_KINDS[each.kind])
    return reasons


def _names(files: list[Found]) -> str | list[str]:
    return files[0].name if len(files) == 1 else [each.name for each in files]


def _on_records(survey: Survey) -> list[Section]:
    if not (records := survey.of_kind("records")):
        return []
    section = Section(
        "measure",
        "Who is where, and who travels between which zones?",
        {"records": _names(records)},
    )
    needed = {"zones": "a map of zones"}
    if any(each.by_cell for each in records):
        needed["towers"] = "a table of cells and their positions or zones"
        if not survey.of_kind("zones") and any(t.gives_zones for t in survey.of_kind("towers")[:1]):
            del needed["zones"]
    for key, what in needed.items():
        found = survey.of_kind(key)
        section.keys[key] = found[0].name if found else None
        if not found:
            section.comments[key] = MARK
            section.lacking = f"it needs {what}."
    section.keys["timezone"] = None
    section.comments["timezone"] = f'{MARK}, such as "Africa/Accra". Until then, days follow UTC'
    sections = [section]
    if survey.peopled_zones and section.keys["zones"] == survey.peopled_zones.name:
        sections.append(
            Section(
                "census",
                "How many people does a subscriber stand for?",
                {"census": section.keys["zones"]},
            )
        )
    return sections


def _on_flows(survey: Survey) -> list[Section]:
    flows = survey.of_kind("flows")
    zones = survey.zones_for(flows[0]) if flows else survey.peopled_zones
    if not (flows or survey.of_kind("records")):
        return []
    alike = [
        each
        for each in flows
        if each.columns == flows[0].columns
        and each.path.parent == flows[0].path.parent
        and each.is_daily
    ]
    keys: dict[str, Any] = {"flows": _names(alike or flows[:1])} if flows else {}
    movement = Section(
        "movement",
        "Which model describes the flows, and fills in those that are missing?",
        keys | {"zones": zones and zones.name},
    )
    spread = Section(
        "spread",
        "Where would an outbreak go next? It runs on those flows, with the gaps filled in.",
        {"r0": 2, "start": zones and zones.largest[0], "days": 500},
        {
            "r0": "assumed",
            "start": f"{' '.join(zones.largest[1].split())} has the most people" if zones else MARK,
        },
    )
    agents = Section(
        "agents",
        "And person by person? The template assumes its ages, households and disease. To change "
        "them, run `epiroam scenario template`, and name the file that it writes.",
        {"scenarios": "template"} | ({"people": min(zones.people, _MOST_AGENTS)} if zones else {}),
    )
    if zones and zones.people > _MOST_AGENTS:
        agents.keys["set"] = f"first_cases={_FIRST_SIMULATED_CASES * zones.people // _MOST_AGENTS}"
        agents.comments["set"] = (
            f"which makes {_FIRST_SIMULATED_CASES} among those who are simulated"
        )
    if zones is None:
        movement.comments["zones"] = MARK
        movement.lacking = "it needs zones with a population."
        spread.lacking = agents.lacking = "it needs [movement]."
    elif zones.count < _FEWEST_ZONES:
        movement.lacking = spread.lacking = f"the models need at least {_FEWEST_ZONES} zones."
    return [movement, spread, agents]


def _on_counts(survey: Survey) -> list[Section]:
    if not (found := survey.of_kind("counts")):
        return []
    counts = min(found, key=lambda each: ("death" in each.name.lower(), each.regions > 1))
    # Zones that came with records are of the same place. Others may cover more than the counts do.
    zones = survey.peopled_zones if survey.of_kind("records") and counts.regions == 1 else None
    shared = {"counts": _names(survey.continuing(counts)), **survey.covariates_for(counts)}
    fit = Section(
        "fit",
        "Does mobility explain transmission, and what if it had been otherwise?",
        shared | {"population": zones and zones.people},
    )
    fit.comments["population"] = (
        "that of the zones" if zones else f"{MARK}: how many people the counts are of"
    )
    if counts.regions > 1:
        fit.keys["region"] = None
        fit.comments["region"] = f"{MARK}: one of its {counts.regions} regions"
    if shared.get("covariates") or zones:
        fit.keys["what_if"] = None
        fit.comments["what_if"] = 'as "freeze COVARIATE from YYYY-MM-DD"'
    fit.lacking = "" if zones else "no file says how many people the counts are of."
    forecast = Section(
        "forecast",
        "What will the next four weeks bring, and how good have such forecasts been?",
        dict(shared),
    )
    if shared.get("percent_change"):
        for section in (fit, forecast):
            section.comments["percent_change"] = "assumed, as it has negative values"
    return [fit, forecast]
