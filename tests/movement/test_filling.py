import datetime as dt

import numpy as np
import polars as pl
import pytest
from gravity_world import GRAVITY, SIZE, ZONES, edges, fit

import epiroam
from epiroam.core.results import Messages
from epiroam.core.stage import ProjectState
from epiroam.metapop.wiring import inherit_for_spread

PAIR = ["origin", "destination"]


def world(days, scatter=None):
    """Pairs stray from gravity, and travel falls to a fifth half way. Returns all counts."""
    rng = np.random.default_rng(10)
    usual = GRAVITY / 10 * rng.lognormal(0, 0.6, GRAVITY.shape)
    tables = []
    for day in range(days):
        noise = rng.gamma(scatter, 1 / scatter, usual.shape) if scatter else 1
        counts = rng.poisson(usual * noise * (1 if 2 * day < days else 0.2))
        tables.append(edges(counts).with_columns(date=dt.date(2020, 3, 1) + dt.timedelta(day)))
    return pl.concat(tables)


def against_truth(every, filled):
    truth = every.group_by(PAIR).agg(truth=pl.sum("flow") / every["date"].n_unique())
    return truth.join(filled, PAIR, "left").with_columns(pl.col("people", "lower").fill_null(0))


@pytest.mark.parametrize(("days", "scatter"), [(1, None), (30, None), (30, 3)])
@pytest.mark.slow
def test_what_was_withheld_is_recovered_within_its_bounds(days, scatter):
    every = world(days, scatter)
    result = fit(every.filter(pl.col("flow") >= 16), suppressed_below=16)
    both = against_truth(every, result.filled_flows)
    measured = both.filter(basis="measured")
    assert measured["people"].to_list() == pytest.approx(measured["truth"].to_list())
    assert result.filled_flows.select(pl.col("people").is_between("lower", "upper").all()).item()
    hidden, added = both["truth"] - both["lower"], both["people"] - both["lower"]
    assert added.sum() == pytest.approx(hidden.sum(), rel=0.15)
    # One day's small counts are mostly chance, which no estimate can follow.
    assert (added - hidden).abs().sum() < (0.6 if days > 1 else 1) * hidden.sum()


@pytest.mark.slow
def test_marks_give_what_absent_rows_do():
    every = world(4)
    flow = pl.col("flow")
    marked = every.with_columns(flow=pl.when(flow < 16).then(pl.lit("<16")).otherwise(flow))
    one = fit(marked).filled_flows
    other = fit(every.filter(flow >= 16), suppressed_below=16).filled_flows
    assert one["people"].sum() == pytest.approx(other["people"].sum(), rel=0.01)


def test_an_empty_cell_gets_the_models_flow_and_a_missing_pair_none():
    flows = edges(GRAVITY.round()).filter(pl.col("origin") != "00", pl.col("destination") != "00")
    result = fit(flows.with_columns(flows["flow"].scatter(0, None)))
    first = result.filled_flows.row(0, named=True)
    assert (first["basis"], first["people"]) == ("left empty", pytest.approx(GRAVITY[1, 2], 0.01))
    assert "00" not in result.filled_flows["origin"]
    assert 'No row names "00"' in result.warnings[0]


@pytest.mark.slow
def test_a_total_that_is_mostly_estimated_is_doubted():
    result = fit(edges((GRAVITY**0.3).round(), least=6), suppressed_below=6)
    assert "may be several times too high" in " ".join(result.warnings)


def test_a_project_spreads_on_the_filled_flows_unless_it_names_a_model():
    fitted = fit(world(2).filter(pl.col("flow") >= 16), suppressed_below=16)
    project = ProjectState({"movement": {"zones": ZONES}}, {"movement": fitted})
    section = {"r0": 2, "start": "00", "runs": 1, "days": 5}
    handed = inherit_for_spread(section, project, Messages())
    assert handed["flows"].equals(fitted.filled_flows[*PAIR, "people"])
    assert "withheld" not in " ".join(epiroam.simulate_spread(**handed).warnings)
    named = inherit_for_spread(section | {"method": "gravity_power"}, project, Messages())
    assert named["flows"] is fitted.modelled_flows


@pytest.mark.slow
def test_a_project_that_follows_the_days_gets_them_filled():
    every = world(6).filter(pl.col("origin") != pl.col("destination"))
    shown = every.filter(pl.col("flow") >= 16)
    movement = {"zones": ZONES, "flows": shown, "suppressed_below": 16}
    project = ProjectState({"movement": movement}, {"movement": fit(shown, suppressed_below=16)})
    section = {"r0": 2, "start": "00", "runs": 1, "days": 5, "daily": True}
    handed = inherit_for_spread(section, project, Messages())
    assert handed["cap_outflow"]
    too_many = section | {"people_per_subscriber": 10_000}
    assert "cap_outflow" not in inherit_for_spread(too_many, project, Messages())
    both = every.join(handed["flows"], ["date", *PAIR], "left").fill_null(0)
    assert both.filter(pl.col("flow") >= 16).select(pl.col("flow") == pl.col("people")).min().item()
    assert both.filter(pl.col("flow") < 16)["people"].max() <= 15
    never = (
        both.filter(pl.max("flow").over(PAIR) < 16).group_by("date").agg(pl.sum("people", "flow"))
    )
    assert never["people"].to_list() == pytest.approx(never["flow"].to_list(), rel=0.3)
    assert "withheld" not in " ".join(epiroam.simulate_spread(**handed).warnings)
    assert (
        inherit_for_spread(section | {"method": "observed"}, project, Messages())["flows"] is shown
    )


@pytest.mark.parametrize(
    ("kept", "warned"),
    [
        (lambda ranks: ranks(1) < 10, "every origin has 10 destinations"),
        (lambda ranks: ranks(0) < 5, "every destination has 5 origins"),
        (lambda ranks: GRAVITY > 30, None),
        (lambda ranks: np.random.default_rng(0).random((SIZE, SIZE)) < 0.3, None),
        (lambda ranks: sum(np.roll(np.eye(SIZE), k, 1) for k in (-2, -1, 1, 2)) > 0, None),
    ],
)
def test_lists_of_the_largest_flows_are_told_from_other_gaps(kept, warned):
    listed = kept(lambda axis: (-GRAVITY).argsort(axis).argsort(axis))
    result = fit(edges(np.ceil(GRAVITY) * listed, least=1))
    said = [text for text in result.warnings if "top ten" in text]
    assert warned in said[0] if warned else not said


@pytest.mark.parametrize("name", ["china", "spain", "flu", "measles"])
def test_of_real_flows_only_tencents_are_called_lists(data, name):
    flows, zones = (data / f"regional/{name}_{kind}.csv.gz" for kind in ("flows", "zones"))
    said = " ".join(fit(flows, zones, models="radiation").warnings)
    assert ("top ten" in said) == (name == "china")
