"""The page's account of scored forecast files."""

import polars as pl

from epiroam.core.errors import quoted
from epiroam.forecast.score_files import Scores
from epiroam.report.blocks import Output
from epiroam.report.chapters.shared.skill import skill_findings, skill_section

METHOD = "The weighted interval score, on the forecasts and levels that the models share."
_MAX_FINDINGS = 5


def output_of(result: Scores) -> Output:
    baseline = result._baseline
    ranked = result.scores.filter(pl.col("model_id") != baseline).sort(
        "relative_wis", nulls_last=True
    )
    best = ranked.head(_MAX_FINDINGS) if ranked.height else result.scores
    findings = skill_findings(result, {name: quoted(name) for name in best["model_id"]}, baseline)
    return Output.of(
        result, "Scores", findings, [skill_section(result, best["model_id"][0], baseline)]
    )
