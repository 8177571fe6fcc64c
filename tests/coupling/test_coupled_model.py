from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import sources_twin
from hypothesis import given
from hypothesis import strategies as st
from linked_zones import dated, linked_zones, week
from scipy.stats import nbinom

from epiroam.core.inference.verdicts import CANNOT_TELL, DOES_NOT_HELP, HELPS
from epiroam.core.random import INTERVAL
from epiroam.core.results import Messages
from epiroam.coupling import negative_binomial
from epiroam.coupling.attribution import Attribution
from epiroam.coupling.epidemic import MODELS, Season
from epiroam.coupling.holdout import LEVELS
from epiroam.coupling.prediction import predictor_at
from epiroam.coupling.reading import read_inputs
from epiroam.coupling.risk import Outlook
from epiroam.coupling.settings import SourcesSettings
from epiroam.coupling.tables import model_table
from epiroam.coupling.verdicts import Scores, verdicts_on


def inputs_of(counts, zones, flows, **options):
    files = {"counts": counts, "zones": zones, "flows": flows}
    return read_inputs(files, SourcesSettings(counts_are="new", **options), Messages())


@given(st.floats(0.02, 5000), st.lists(st.floats(1e-6, 1e6), min_size=1, max_size=5))
def test_quantiles_are_those_of_scipy(size, means):
    means, levels = np.array(means), np.array(LEVELS)
    exact = nbinom.ppf(levels, size, size / (size + means[:, None]))
    found = negative_binomial.quantiles(means, size, levels)
    assert (found == exact)[exact < 64].all()
    assert found == pytest.approx(exact, rel=1e-3, abs=1)


@pytest.mark.parametrize("model", ["distance", "flows"])
def test_the_fit_is_the_maximum_of_the_plain_likelihood_and_attributes_alike(model):
    counts, zones, flows = linked_zones(weeks=7)
    inputs = inputs_of(counts, zones, flows)
    found = Attribution.fitted(inputs.epidemic, model, inputs.fitted)
    links = {(a, b): flow for a, b, flow in flows.rows()}
    pull = {
        "distance": lambda a, b: b["population"] / max(sources_twin.km(a, b), 10) ** 2,
        "flows": lambda a, b: sum(
            links.get((x["zone"], y["zone"]), 0) for x, y in [(a, b), (b, a)]
        ),
    }[model]
    cases, fit = counts["cases"].to_numpy().reshape(7, -1), found.fit

    def twin(r=1.0, weights=0.0, size=1.0):
        point = r * np.exp(fit.coefficients), fit.weights + weights, size * fit.size
        return sources_twin.explained(cases, zones.to_dicts(), pull, *point)

    best, caused = twin()
    assert fit.log_likelihood == pytest.approx(best, abs=1e-6)
    nudges = [{"r": 1.01}, {"r": 0.99}, {"size": 1.1}, {"size": 0.9}]
    nudges += [{"weights": 0.01 * row} for row in np.eye(4)[1:]]
    assert all(twin(**nudge)[0] < best for nudge in nudges)
    assert found.by_term[3] == pytest.approx(caused.sum(axis=0))
    assert found.exported() == pytest.approx(caused.sum(axis=1))
    assert found.by_term.sum(axis=0) == pytest.approx(cases[1:].sum(axis=0))
    assert found.caused(found.main_sources()[:, 0], np.arange(12)) == pytest.approx(caused.max(0))


@pytest.mark.parametrize("season", [None, Season(12)], ids=["renewal", "seasonal"])
def test_a_prediction_sees_no_later_count_and_no_later_flow(season):
    counts, zones, flows = linked_zones()
    flows = dated(flows, range(16))

    def expected(counts_from, flows_from):
        more = pl.when(pl.col("date") >= week(counts_from)).then(7).otherwise(0)
        surge = (pl.col("date") >= week(flows_from)) & (pl.col("origin") < "z04")
        changed = inputs_of(
            counts.with_columns(pl.col("cases") + more),
            zones,
            flows.with_columns(pl.col("flow") * pl.when(surge).then(50).otherwise(1)),
        )
        epidemic = replace(changed.epidemic, season=season)
        return predictor_at(epidemic, "flows", 9).expected(9, 3)

    plain = expected(99, 99)
    assert (expected(10, 10) == plain).all()
    assert not np.allclose(expected(9, 10), plain)
    assert not np.allclose(expected(10, 9), plain)


def test_an_unknown_count_is_not_fitted_as_zero():
    counts, zones, flows = linked_zones()
    is_gap = (pl.col("date") == week(15)) & (pl.col("cases") > 20) & (pl.col("zone") < "z06")
    as_zero = counts.with_columns(cases=pl.when(is_gap).then(0).otherwise("cases"))
    sizes = []
    for table in counts, counts.filter(~is_gap), as_zero:
        inputs = inputs_of(table, zones, flows)
        sizes.append(Attribution.fitted(inputs.epidemic, "flows", inputs.fitted).fit.size)
    assert sizes[1] == pytest.approx(sizes[0], rel=0.15)
    assert sizes[2] < sizes[0] / 2


def test_stray_cases_do_not_make_the_prediction_explode():
    epidemic = inputs_of(*linked_zones(zones=6, weeks=10)).epidemic
    cases = np.zeros((10, 6))
    cases[3, 0] = cases[4, 1] = cases[5, 2] = cases[6, 3] = 1  # never in the same zone again
    cases[9, 4] = 2
    for model in MODELS:
        assert predictor_at(replace(epidemic, cases=cases), model, 9).expected(9, 1).sum() < 10


def test_the_first_count_of_a_zone_that_joins_late_is_not_put_down_to_others():
    counts, zones, flows = linked_zones(zones=8, weeks=13)
    shares = []
    for table in counts, counts.filter((pl.col("zone") != "z02") | (pl.col("date") > week(8))):
        inputs = inputs_of(table, zones, flows)
        found = Attribution.fitted(inputs.epidemic, "flows", inputs.fitted)
        shares.append(found.from_elsewhere[2] / found.cases[2])
    assert shares[1] == pytest.approx(shares[0], abs=0.06)


def test_counts_that_begin_in_a_steady_epidemic_give_an_r_of_one():
    zones = linked_zones(zones=4)[1]
    days = pl.date_range(week(0), week(3), eager=True).to_frame("date")
    counts = days.join(zones.select("zone"), how="cross")
    counts = counts.with_columns(cases=np.random.default_rng(0).poisson(200, counts.height))
    inputs = inputs_of(counts, zones, None)
    found = Attribution.fitted(inputs.epidemic, "none", inputs.fitted)
    assert found.cases / found.pressure() == pytest.approx(1, abs=0.06)


def test_earlier_rankings_are_checked_against_the_weeks_after_them():
    epidemic = inputs_of(*linked_zones(zones=6, weeks=6)).epidemic
    cases = np.zeros((6, 6))
    cases[:, 0] = cases[3, 1] = cases[4, 3] = cases[5, 2] = 1
    outlook = Outlook(replace(epidemic, cases=cases), 2, None, np.arange(6) == 5)
    assert outlook.quiet(2).tolist() == [False, True, True, True, True, False]
    assert outlook.origins_to_check(range(6)) == {0, 1, 2, 3}
    row = outlook.checks({"flows": {2: np.array([0.8, 0.5, 0.4, 0.1])}}).row(0, named=True)
    assert (row["date"], row["zones"], row["reached"], row["auc"]) == (week(2), 4, 2, 0.75)
    assert row["brier"] == pytest.approx((0.04 + 0.25 + 0.36 + 0.01) / 4)
    assert replace(outlook, quiet_weeks=1).quiet(4).tolist() == [0, 1, 1, 0, 1, 1]


def verdict_for(gains):
    ones = np.ones(len(gains))
    rival = Scores(100 * ones, 100 * ones, 100 * ones, 100 * ones, ones)
    own = Scores(100 * ones, 100 - gains, 100 - gains, 100 - gains, ones)
    return verdicts_on({"none": rival, "flows": own}, "week", 0).row(0, named=True)


def test_only_a_lasting_gain_of_some_size_is_called_helpful():
    noise = np.random.default_rng(0).normal(size=30)
    noise -= noise.mean()
    assert verdict_for(5 + noise)["verdict"] == HELPS
    assert verdict_for(-5 + noise)["worse"]
    assert verdict_for(20 * noise)["verdict"] == CANNOT_TELL
    assert verdict_for(np.full(30, 0.01))["verdict"] == DOES_NOT_HELP
    assert verdict_for(np.append(90.0, np.zeros(29)))["verdict"] == CANNOT_TELL
    assert "needs 8 unseen weeks" in verdict_for(np.full(7, 50.0))["reason"]


@pytest.mark.slow
def test_intervals_hold_the_true_share_and_the_true_local_r():
    bounds, truths, local, shares = [], [], [], []
    for seed in range(30):
        inputs = inputs_of(*linked_zones(seed))
        fitted = Attribution.fitted(inputs.epidemic, "flows", inputs.fitted)
        draws = fitted.draws(4, np.random.default_rng(seed))
        row = model_table({"flows": fitted}, {}, {"flows": draws}, "flows").row(0, named=True)
        truth = replace(fitted, fit=replace(fitted.fit, weights=np.array([1, 1e-9, 0, 0.2])))
        truths.append(truth.by_term[3].sum() / truth.cases.sum())
        bounds.append((row["imported_lower"], row["imported_upper"]))
        shares.append(row["imported_share"])
        # R is 1.15 / 1.2 on average, and the same in every zone.
        lower, upper = np.quantile(draws.local_r, INTERVAL, axis=0)
        local.append(((lower < 0.96) & (upper > 0.96)).mean())
    lower, upper = np.transpose(bounds)
    assert np.mean(shares) == pytest.approx(0.2 / 1.2, abs=0.015)
    assert np.mean((lower <= truths) & (truths <= upper)) >= 0.9
    assert np.mean(upper / lower) < 2.5
    assert np.mean(local) >= 0.8
