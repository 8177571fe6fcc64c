"""The values of each output type, within the hub's rules."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epiroam.core.arrays import Floats
from epiroam.core.errors import InputError, listed, quoted
from epiroam.forecast.hub.config import Cell, OutputType, ValueRule
from epiroam.forecast.hub.tasks import Task
from epiroam.forecast.outlook.distribution import Distributions, trajectories

_USUAL_SAMPLES = 100
_DECIMALS = 8
_NUMBER = r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|[-+]?inf)\s*"
_INTERVAL = re.compile(rf"[\[(]{_NUMBER},{_NUMBER}([\])])", re.IGNORECASE)


@dataclass(frozen=True)
class Values:
    ids: Sequence[Cell | None]
    values: Floats
    """`[forecast, id]`."""
    are_whole: bool


def chosen_types(task: Task, asked: Sequence[str], source: str) -> list[str]:
    """Those that are required or asked for, and quantiles."""
    offered = task.spec.output_type
    possible = [kind for kind, output in offered.items() if not obstacle(kind, output)]
    kinds = [kind for kind, output in offered.items() if output.required or kind in asked]
    name = quoted(task.target.name)
    if lacking := [kind for kind in asked if kind not in offered]:
        cause = f"The hub takes no {listed(lacking)} of {name}."
        raise InputError(cause, f"Choose among {listed(possible)}.", source)
    if "quantile" in possible and "quantile" not in kinds:
        kinds.insert(0, "quantile")
    kinds = kinds or possible or list(offered)
    for kind in kinds:
        if why := obstacle(kind, offered[kind]):
            raise InputError(
                f"No {quoted(kind)} of {name} can be made, as {why}.",
                "Leave it out of --output-types."
                if kind in asked and not offered[kind].required
                else "The hub needs it. Leave out --hub, and derive it from forecasts.csv.",
                source,
            )
    return kinds


def obstacle(kind: str, output: OutputType) -> str | None:
    ids = output.output_type_id.values
    if kind in ("mean", "median", "sample"):
        return None
    if kind not in ("quantile", "cdf", "pmf"):
        return "that is no output type of the hubverse"
    if kind == "pmf":
        return None if _bins(ids) else f"tasks.json does not say what {listed(ids, 5)} span"
    numbers = _numbers(ids)
    if not numbers or (kind == "quantile" and not 0 <= min(numbers) <= max(numbers) <= 1):
        return f"its ids ({listed(ids, 5)}) are no {'levels' if kind == 'quantile' else 'numbers'}"
    return None


def _numbers(ids: Sequence[Cell]) -> list[float]:
    are_numbers = all(re.fullmatch(_NUMBER, str(each), re.IGNORECASE) for each in ids)
    return [float(each) for each in ids] if are_numbers else []


def _bins(ids: Sequence[Cell]) -> list[tuple[float, bool, Cell]]:
    """In order, each top and whether it is inside: of "[0,10)" and so on, or of 0, 1, 2..."""
    if sorted(_numbers(ids)) == list(range(len(ids))):
        return sorted((float(each), True, each) for each in ids)
    spans = [(_INTERVAL.fullmatch(str(each).strip()), each) for each in ids]
    found = sorted((float(s[1]), float(s[2]), s[3] == "]", each) for s, each in spans if s)
    starts, tops = [span[0] for span in found], [span[1] for span in found]
    if len(found) < len(ids) or starts[1:] != tops[:-1]:
        return []
    return [span[1:] for span in found]


def sample_count(output: OutputType) -> int:
    rule = output.output_type_id_params
    if rule is None:
        return len(output.output_type_id.values) or _USUAL_SAMPLES
    return min(max(_USUAL_SAMPLES, rule.min_samples_per_task), rule.max_samples_per_task)


def values_of(
    kind: str, output: OutputType, forecasts: Distributions, ahead: Floats, rng: np.random.Generator
) -> Values:
    """`forecasts` run through the periods `ahead` for one region after another."""
    ids: Sequence[Cell | None] = [None]
    if kind == "pmf":
        tops, inclusive, ids = zip(*_bins(output.output_type_id.values), strict=True)
        below = forecasts.below(np.array(tops), inclusive=np.array(inclusive)).round(_DECIMALS)
        below[:, -1] = 1  # the outer bins take the tails
        return Values(ids, np.diff(below, prepend=0).round(_DECIMALS), are_whole=False)
    if kind in ("quantile", "cdf"):
        ids = sorted(output.output_type_id.values, key=float)
    if kind == "cdf":
        below = forecasts.below(np.array(ids, float), inclusive=True)
        return Values(ids, below.round(_DECIMALS), are_whole=False)
    if kind == "sample":
        size = sample_count(output)
        ids = output.output_type_id.values or range(1, size + 1)
        evenly = forecasts.evenly(size).reshape(-1, len(ahead), size)
        values = trajectories(evenly, ahead, rng).reshape(-1, size)
    elif kind == "mean":
        values = forecasts.mean()[:, None]
    else:
        values = forecasts.at(np.array(ids if kind == "quantile" else [0.5], float))
    # Some hubs ask for whole numbers in their instructions only; and a count's quantiles are whole.
    whole = output.value.type == "integer" or (forecasts.are_counts and kind != "mean")
    return Values(ids, _within(values, output.value, whole), whole)


def _within(values: Floats, rule: ValueRule, whole: bool) -> Floats:
    lowest = -np.inf if rule.minimum is None else rule.minimum
    highest = np.inf if rule.maximum is None else rule.maximum
    if whole:
        return np.asarray(values.round().clip(np.ceil(lowest), np.floor(highest)))
    return values.round(_DECIMALS).clip(lowest, highest)
