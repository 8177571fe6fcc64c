"""For each covariate: it helps, it does not help, or the data cannot tell.

A covariate is judged by what it adds to all the others, so that one which merely moves along
with a real driver is not credited with its effect.
"""

import numpy as np
import polars as pl

from epiroam.compartments.estimation import Problem
from epiroam.compartments.seir import Parameters
from epiroam.compartments.window import CONSTANT
from epiroam.core.arrays import Floats
from epiroam.core.errors import counted
from epiroam.core.random import INTERVAL

HELPS, DOES_NOT_HELP, CANNOT_TELL = "helps", "does not help", "cannot tell"

FEWEST_CUTOFFS = 3
_STRONG = np.log(10)  # the held-out counts are ten times as probable
_LASTING = np.log(2)  # and twice, without the most favourable cut-off
_SMALL_EFFECT = 0.25

SCHEMA = pl.Schema(
    {
        "covariate": pl.String,
        "verdict": pl.String,
        **dict.fromkeys(
            ["gain", "gain_alone", "effect", "effect_lower", "effect_upper"], pl.Float64
        ),
        "cutoffs": pl.Int64,
        "cutoffs_won": pl.Int64,
        "reason": pl.String,
    }
)


def effect_size(name: str, problem: Problem, draws: Parameters) -> Floats:
    """By draw: how far the term swings, against mean transmission; or the share imported."""
    model, days = problem.model, problem.days
    if name == model.drivers.imported:
        path = model.path(draws, days)
        arrivals, infected = model.drivers.travel[:days, :2].T
        imported = np.minimum(np.outer(infected, draws["import_scale"]), arrivals[:, None]).sum(
            axis=0
        )
        susceptible, infectious = path.states[:-1, 0], path.states[:-1, 2]
        local = (path.beta * susceptible * infectious / path.states[:-1].sum(axis=1)).sum(axis=0)
        return np.asarray(imported / (imported + local))
    term = draws[f"b_{name}"] * model.powers(name, draws[f"p_{name}"], days)
    low, high = np.quantile(term, INTERVAL, axis=0)
    return np.asarray((high - low) / (model.transmission(draws, days).mean(axis=0) + 1e-12))


def judge(
    models: dict[str, tuple[str, ...]],
    comparison: pl.DataFrame,
    problem: Problem,
    draws: Parameters,
) -> pl.DataFrame:
    """`problem` and `draws` are those of the fullest model."""
    # The weeks of one forecast err together, so they count as one.
    scores = (
        comparison.group_by("model", "cutoff").agg(pl.mean("log_score")).drop_nulls().sort("cutoff")
    )
    called = {frozenset(terms): name for name, terms in models.items()}
    everything = frozenset(problem.model.terms)

    def score(terms: frozenset[str]) -> Floats:
        return scores.filter(pl.col("model") == called[terms])["log_score"].to_numpy()

    rows = []
    for name in problem.model.terms:
        added = score(everything) - score(everything - {name})
        alone = score(frozenset([name])) - score(frozenset(models[CONSTANT]))
        lower, effect, upper = np.quantile(
            effect_size(name, problem, draws), [INTERVAL[0], 0.5, INTERVAL[1]]
        )
        if "dispersion" in draws:
            verdict, reason = _verdict(added, alone, upper)
        else:
            verdict, reason = CANNOT_TELL, "this likelihood gives no measure of uncertainty"
            lower = upper = None
        gains = (added.sum(), alone.sum()) if len(added) else (None, None)
        rows.append(
            (name, verdict, *gains, effect, lower, upper, len(added), (added > 0).sum(), reason)
        )
    return pl.DataFrame(rows, SCHEMA, orient="row")


def _convincing(gains: Floats) -> bool:
    return bool(gains.sum() >= _STRONG and gains.sum() - gains.max() >= _LASTING)


def _verdict(added: Floats, alone: Floats, largest_effect: float) -> tuple[str, str]:
    if len(added) < FEWEST_CUTOFFS:
        cutoffs = counted(len(added), "cut-off")
        return CANNOT_TELL, f"it was tested at {cutoffs}, and a verdict needs {FEWEST_CUTOFFS}"
    record = f"{(added > 0).sum()} of {len(added)} cut-offs"
    if _convincing(added):
        return HELPS, f"held-out weeks were clearly better predicted with it (better at {record})"
    if _convincing(-added):
        return (
            DOES_NOT_HELP,
            f"held-out weeks were worse predicted with it (better at {record})",
        )
    if added.sum() < _LASTING and largest_effect < _SMALL_EFFECT:
        return DOES_NOT_HELP, "it does not improve held-out forecasts, and any effect is small"
    if _convincing(alone):
        return CANNOT_TELL, "it helps on its own, but adds little to the other covariates"
    return CANNOT_TELL, (
        f"forecasts were better with it at {record}, too little to rule an effect in or out"
    )
