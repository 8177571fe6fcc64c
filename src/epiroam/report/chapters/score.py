"""The page's account of scored forecast files."""

from dataclasses import replace

import polars as pl

from epiroam.core.errors import quoted
from epiroam.forecast.score_files import Scores
from epiroam.report.blocks import Output
from epiroam.report.chapters.shared.skill import skill_findings, skill_section

METHOD = "The weighted interval score, on the forecasts and levels that the models share."
_MAX_FINDINGS = 5


def output_of(result: Scores) -> Output:
    findings = []
    sections = []
    for target, own in result._by_target.items():
        tables = vars(own.skill)
        others = own.skill.scores.filter(pl.col("model_id") != own.baseline)
        ranked = others.sort("relative_wis", "model_id", nulls_last=True)
        best = ranked.head(max(_MAX_FINDINGS // len(result._by_target), 1))["model_id"]
        models = best.to_list() or [own.baseline]
        said = skill_findings(tables, {name: quoted(name) for name in models}, own.baseline)
        findings += [f"{target}: {text}" if target else text for text in said]
        section = skill_section(tables, models[0], own.baseline, own.names, own.period)
        if target:
            blocks = [replace(b, title=f"{b.title}: {target}") for b in section.blocks if b]
            section = replace(section, title=target, blocks=blocks)
        sections.append(section)
    return Output.of(result, "Scores", findings, sections)
