"""How large the counts were that a table withheld, by empirical Bayes.

A day's count is negative binomial about its pair's usual flow, times that day's level of travel.
Usual flows are log-normal about a regression on the movement model. A withheld count gets its mean,
given its pair's other days and given that it was below the limit.
"""

import numpy as np
import polars as pl
from scipy.optimize import minimize
from scipy.special import gammaln, log_expit, logsumexp, softmax

from epiroam.core.arrays import Floats, Ints
from epiroam.inputs.flows.reading import Flows
from epiroam.movement.network import FlowNetwork
from epiroam.movement.places import Places

_LOG_FLOWS = np.arange(-14, 16, 0.125)  # the values that a pair's usual flow is tried at
_LOG_SDS = np.log([0.15, 4])  # the range of the pairs' scatter; assumed
_SIZES = 1e4, 30, 10, 3, 1, 0.3  # of the negative binomial; the first is as good as Poisson
_NEAR_LIMIT = 3  # times the limit; assumed
_LEADING_PAIRS = 200  # that tell each day's level
_LARGEST_SAY = 10  # people: no pair weighs more in that, or one would set it alone; assumed
_ROUNDS = 30
_LEVEL_STEP = 0.1  # days whose log levels are this near count as alike
_PAIRS_SAMPLED = 1500  # for the regression, of those with rows and of those without
_PAIRS_AT_ONCE = 10_000


class _DailyCounts:
    """Negative-binomial counts, by the log of their mean, which may be below a limit."""

    def __init__(self, limit: int, size: float) -> None:
        self.size = size
        self._at = np.arange(-20, 20, 0.025)
        counts = np.arange(limit)
        for_each, for_none = self.terms(self._at[:, None])
        log_chances = counts * for_each + for_none + self.constant(counts)
        self._log_chance = logsumexp(log_chances, axis=1)
        self._log_mean = np.log(softmax(log_chances, axis=1) @ counts)

    def terms(self, log_mean: Floats) -> tuple[Floats, Floats]:
        """A count's log chance is itself times the first, plus the second and its `constant`."""
        odds = log_mean - np.log(self.size)
        return log_expit(odds), self.size * log_expit(-odds)

    def constant(self, counts: Floats | Ints) -> Floats:
        return np.asarray(gammaln(counts + self.size) - gammaln(self.size) - gammaln(counts + 1))

    def log_chance_below(self, log_mean: Floats) -> Floats:
        return np.asarray(np.interp(log_mean, self._at, self._log_chance))

    def mean_below(self, log_mean: Floats) -> Floats:
        return np.asarray(np.exp(np.interp(log_mean, self._at, self._log_mean)))


class _Evidence:
    """What the days say of each pair's usual flow. A cell is its place in the flat matrix."""

    def __init__(self, flows: Flows, network: FlowNetwork, size: float) -> None:
        self._counts = counts = _DailyCounts(flows.suppressed_below, size)
        self._rows = _rows_of(flows, len(network.mean))
        self._absent = flows.absent
        if flows.absent == "missing" and network.average == "all_days":
            self._absent = "suppressed"
        levels = _levels_of_days(self._rows, network.days, counts, self._absent == "suppressed")
        steps, self._kind_of_day = np.unique(
            np.round(np.log(levels) / _LEVEL_STEP), return_inverse=True
        )
        self._log_means = _LOG_FLOWS + _LEVEL_STEP * steps[:, None]

    def of(self, cells: Ints) -> tuple[Floats, Floats]:
        """By `[cell, usual flow]`: the log-likelihood, and the mean of a withheld count.

        The cells are in order. The mean is NaN for those that have no day withheld as a whole.
        """
        begin, end = self._rows["cell"].search_sorted(pl.Series([cells[0], cells[-1] + 1]))
        rows = self._rows[begin:end].filter(pl.col("cell").is_in(pl.Series(cells).implode()))
        pair = np.searchsorted(cells, rows["cell"].to_numpy())

        def by_kind_of_day(values: pl.Series, without_a_row: bool) -> Floats:
            sums = np.tile(np.bincount(self._kind_of_day) * float(without_a_row), (len(cells), 1))
            kinds = self._kind_of_day[rows["day"].to_numpy()]
            np.add.at(sums, (pair, kinds), values.cast(pl.Float64).to_numpy() - without_a_row)
            return sums

        counts, people = self._counts, rows["people"].fill_null(0)
        withheld = by_kind_of_day(rows["withheld"], self._absent == "suppressed")
        for_each, for_none = counts.terms(self._log_means)
        log_likelihood = (
            by_kind_of_day(people, False) @ for_each
            + by_kind_of_day(rows["people"].is_not_null(), self._absent == "zero") @ for_none
            + np.bincount(pair, counts.constant(people.to_numpy()), len(cells))[:, None]
            + withheld @ counts.log_chance_below(self._log_means)
        )
        with np.errstate(invalid="ignore"):
            shares = withheld / withheld.sum(axis=1, keepdims=True)
        return log_likelihood, shares @ counts.mean_below(self._log_means)


def _rows_of(flows: Flows, zones: int) -> pl.DataFrame:
    rows = flows.table.filter(pl.col("origin") != pl.col("destination")).select(
        "day",
        "people",
        cell=pl.col("origin") * zones + pl.col("destination"),
        withheld=pl.col("people").is_null() & (pl.col("suppressed") > 0),
    )
    return rows.sort("cell", "day")


def _likeliest_evidence(flows: Flows, network: FlowNetwork) -> _Evidence:
    """Under the scatter from day to day that the pairs near the limit show."""
    small = (network.mean > 0) & (network.mean < _NEAR_LIMIT * flows.suppressed_below)
    cells = np.flatnonzero(small & network.between_zones)
    cells = cells[:: len(cells) // _PAIRS_SAMPLED + 1]
    best = _Evidence(flows, network, _SIZES[0])
    if network.days == 1 or not len(cells):
        return best
    highest = logsumexp(best.of(cells)[0], axis=1).sum()
    for size in _SIZES[1:]:
        other = _Evidence(flows, network, size)
        if (reached := logsumexp(other.of(cells)[0], axis=1).sum()) <= highest:
            break
        best, highest = other, reached
    return best


def mean_withheld(flows: Flows, network: FlowNetwork, places: Places, modelled: Floats) -> Floats:
    """`[origin, destination]`: the mean of a pair's withheld counts, where it has any."""
    evidence = _likeliest_evidence(flows, network)
    has_rows = np.zeros(modelled.shape, bool)
    has_rows[flows.table["origin"].to_numpy(), flows.table["destination"].to_numpy()] = True
    groups = [np.flatnonzero(network.bounded() & each) for each in (has_rows, ~has_rows)]
    centres, sd = _prior(evidence, groups, places, modelled)

    def expected(centres: Floats, log_likelihood: Floats, means: Floats) -> Floats:
        posterior = softmax(_log_prior(centres, sd) + log_likelihood, axis=1)
        return np.asarray((posterior * means).sum(axis=1))

    # Pairs without any row differ only in their prior.
    by_centre = expected(_LOG_FLOWS, *evidence.of(np.array([-1])))
    found = np.exp(np.interp(centres, _LOG_FLOWS, np.log(by_centre)))
    open_cells = np.flatnonzero(has_rows & network.between_zones & (network.lower < network.upper))
    for first in range(0, len(open_cells), _PAIRS_AT_ONCE):
        cells = open_cells[first : first + _PAIRS_AT_ONCE]
        found[cells] = expected(centres[cells], *evidence.of(cells))
    # Where only parts of a sum were withheld, the pair's days say nothing of their size.
    return np.nan_to_num(found, nan=(flows.suppressed_below - 1) / 2).reshape(modelled.shape)


def _log_prior(centres: Floats, sd: float) -> Floats:
    within = np.clip(centres, _LOG_FLOWS[0], _LOG_FLOWS[-1])
    return np.asarray(-(((_LOG_FLOWS - within[:, None]) / sd) ** 2) / 2)


def _prior(
    evidence: _Evidence, groups: list[Ints], places: Places, modelled: Floats
) -> tuple[Floats, float]:
    """Each cell's mean log flow, and the sd about it, at the highest marginal likelihood.

    The model alone will not do. It is chosen on the large flows, and takes a pair that was withheld
    on every day for no smaller than one that was withheld once. So its log flow is corrected by a
    level, a power of itself and one of distance, each with a standard normal prior.
    """
    log_model = np.log(np.clip(modelled, *np.exp(_LOG_FLOWS[[0, -1]]))).ravel()
    log_km = np.log(np.maximum(places.km, 1e-3)).ravel()
    groups = [each[np.argsort(log_model[each], kind="stable")] for each in groups]
    strides = [len(each) // _PAIRS_SAMPLED + 1 for each in groups]
    samples = [np.sort(each[k // 2 :: k]) for each, k in zip(groups, strides, strict=True)]
    cells = np.concatenate(samples)
    if not len(cells):
        return log_model, 1.0
    weights = np.repeat(strides, [len(each) for each in samples])
    log_likelihood = np.vstack([evidence.of(each)[0] for each in samples if len(each)])
    log_likelihood -= log_likelihood.max(axis=1, keepdims=True)
    terms = [each - each[cells].mean() for each in (log_model, log_km)]
    design = np.array([np.ones(len(cells)), *(each[cells] for each in terms)])

    def loss(point: Floats) -> tuple[float, Floats]:
        centres, sd = log_model[cells] + point[:-1] @ design, np.exp(point[-1])
        within = np.clip(centres, _LOG_FLOWS[0], _LOG_FLOWS[-1])
        z = (_LOG_FLOWS - within[:, None]) / sd
        log_prior = -(z**2) / 2
        prior, joint = np.exp(log_prior), log_prior + log_likelihood
        highest = joint.max(axis=1)
        posterior = np.exp(joint - highest[:, None])
        sums = posterior.sum(axis=1), prior.sum(axis=1)
        surprise = (posterior / sums[0][:, None] - prior / sums[1][:, None]) * z
        by_centre = weights * surprise.sum(axis=1) / sd * (centres == within)
        gradient = np.append(design @ by_centre, weights @ (surprise * z).sum(axis=1))
        value = weights @ (highest + np.log(sums[0] / sums[1]))
        return (point @ point / 2 - value) / weights.sum(), (point - gradient) / weights.sum()

    bounds = [(None, None)] * len(design) + [tuple(_LOG_SDS)]
    level, *powers, log_sd = minimize(loss, np.zeros(len(bounds)), jac=True, bounds=bounds).x
    return log_model + level + powers[0] * terms[0] + powers[1] * terms[1], float(np.exp(log_sd))


def levels_of_travel(flows: Flows) -> Floats:
    """Each day's travel over the mean."""
    counts = _DailyCounts(flows.suppressed_below, _SIZES[0])
    rows = _rows_of(flows, len(flows.zone_ids))
    return _levels_of_days(rows, len(flows.dates), counts, flows.absent != "zero")


def _levels_of_days(
    rows: pl.DataFrame, days: int, daily: _DailyCounts, absent_are_withheld: bool
) -> Floats:
    """Each day's travel over the mean, by expectation-maximisation on the leading pairs."""
    totals = rows.group_by("cell").agg(pl.col("people").sort().sum()).filter(pl.col("people") > 0)
    leading = totals.sort("people", "cell").tail(_LEADING_PAIRS)["cell"].sort()
    levels = np.ones(days)
    if leading.is_empty():
        return levels
    rows = rows.filter(pl.col("cell").is_in(leading.implode()))
    at = np.searchsorted(leading.to_numpy(), rows["cell"].to_numpy()), rows["day"].to_numpy()
    shown = np.zeros((len(leading), days))
    shown[at] = rows["people"].fill_null(0).to_numpy()
    withheld = np.full(shown.shape, absent_are_withheld)
    withheld[at] = rows["withheld"].to_numpy()
    known = np.ones(shown.shape, bool)
    known[at] = rows["people"].is_not_null().to_numpy() | withheld[at]
    counts = shown
    for _ in range(_ROUNDS):
        usual = counts.sum(axis=1) / (known @ levels)
        counts = np.where(withheld, daily.mean_below(np.log(np.outer(usual, levels))), shown)
        weights = 1 / (1 + usual / _LARGEST_SAY)
        levels = (weights @ counts + 1) / ((weights * usual) @ known + 1)  # never quite zero
        levels /= levels.mean()
    return levels
