import datetime as dt
import json

import numpy as np
import polars as pl
import pytest
import tomli_w
from browser import assert_every_chart_draws
from linked_zones import dated, linked_zones, week
from polars.testing import assert_frame_equal
from sources import judged

import epiroam
from epiroam import InputError
from epiroam.project.config import read_project

COUNTS, ZONES, FLOWS = linked_zones(islands=3)


def trace(counts=COUNTS, zones=ZONES, flows=FLOWS, **options):
    options = {"counts_are": "new", "cutoffs": 0} | options
    return epiroam.trace_sources.__wrapped__(counts, zones, flows, **options)


def warned(result, text):
    return any(text in warning for warning in result.warnings)


@pytest.fixture
def files(tmp_path):
    for name, table in {"counts": COUNTS, "zones": ZONES, "flows": FLOWS}.items():
        table.write_csv(tmp_path / f"{name}.csv")
    paths = [tmp_path / f"{name}.csv" for name in ("counts", "zones", "flows")]
    return [paths[0], "--zones", paths[1], "--flows", paths[2], "--out", tmp_path / "out"]


@pytest.mark.slow
def test_flows_that_drive_the_spread_are_found_with_their_sources():
    counts, zones, flows = linked_zones(zones=24)
    found = trace(counts, zones, flows, cutoffs=156)
    assert found.source_verdicts.filter(model="flows")["verdict"].to_list() == ["helps"] * 3
    shown = found.source_models.filter("reported").row(0, named=True)
    assert shown["model"] == "flows"
    assert shown["imported_lower"] < shown["imported_share"] < shown["imported_upper"]
    steps = found.sources.select(pl.col("zone", "main_source").str.slice(1).cast(int))
    assert set((steps["zone"] - steps["main_source"]) % 24) == {5, 19}
    shares = found.sources.select(pl.sum_horizontal("^(own|imported|population|back.*)_share$"))
    assert shares.to_series().to_numpy() == pytest.approx(1)
    zones = found.sources
    assert (zones["elsewhere_share"] - zones["imported_share"]).to_list() == pytest.approx(
        zones["population_share"].to_list()
    )
    assert (zones["elsewhere_least"] <= zones["elsewhere_share"]).all()
    assert (zones["elsewhere_share"] <= zones["elsewhere_most"]).all()


def test_the_command_writes_its_tables_and_says_what_it_found(command, files, tmp_path):
    status, said, _ = command("sources", *files)
    assert status == 0
    assert "Flows predict" in said
    assert "Of 3 zones without cases, the likeliest" in said
    models = pl.read_csv(tmp_path / "out/source_models.csv")
    assert models["model"].to_list() == ["none", "population", "distance", "flows"]
    assert models.select("log_likelihood", "wis", "log_score").null_count().row(0) == (0, 0, 0)
    risk = pl.read_csv(tmp_path / "out/zone_risk.csv")
    assert sorted(risk["zone"]) == ["z09", "z10", "z11"]
    assert risk["chance"].is_sorted(descending=True)
    assert (risk["chance_next_week"] < risk["chance"]).all()


@pytest.mark.browser
def test_the_maps_draw(command, files, tmp_path):
    counts, zones, _ = linked_zones()
    counts.write_csv(files[0])
    hamlet = zones[:1].with_columns(zone=pl.lit("far"), population=50, lat=45.0)
    pl.concat([zones, hamlet], how="vertical_relaxed").write_csv(files[2])
    assert command("sources", *files, "--absent-zones=zero", "--cutoffs=0")[0] == 0
    assert_every_chart_draws(tmp_path / "out/report.html", tmp_path, 5)


def test_results_depend_on_no_order_no_threads_and_no_unit_of_the_flows():
    tables = COUNTS, ZONES, FLOWS.with_columns(pl.col("flow") * 4)
    other = trace(*(table.sample(fraction=1, shuffle=True, seed=1) for table in tables), threads=1)
    for name, table in trace().tables().items():
        assert_frame_equal(table, other.tables()[name], check_exact=True)


@pytest.mark.slow
def test_a_linked_zone_that_never_reports_is_pointed_out():
    counts, zones, flows = linked_zones()
    silent = counts.with_columns(pl.col("cases") * (pl.col("zone") != "z11"))
    assert warned(trace(silent, zones, flows), 'many were expected: "z11"')
    assert not warned(trace(silent, zones, flows, exclude="z11"), "many were expected")


def test_without_flows_there_are_three_couplings():
    found = trace(flows=None)
    assert found.source_models.filter("reported")["model"].to_list() == ["distance"]
    assert found.source_models.height == 3


@pytest.mark.slow
def test_one_way_flows_name_only_origins_as_sources():
    counts, zones, flows = linked_zones()
    links = trace(counts, zones, flows, one_way=True).source_links
    assert links.height
    assert set(links["source", "zone"].rows()) <= set(flows["origin", "destination"].rows())


@pytest.mark.slow
def test_daily_counts_make_the_same_weeks_and_a_line_list_the_same_counts():
    cases = COUNTS.filter(pl.col("cases") > 0).select(
        pl.col("date", "zone").repeat_by("cases").explode()
    )
    back = np.random.default_rng(0).integers(7, size=cases.height)
    cases = cases.select("zone", onset=pl.col("date") - pl.duration(days=pl.Series(back)))
    listed = trace(cases, period="week", counts_are=None)
    assert_frame_equal(listed.sources, trace().sources)
    assert listed.zone_risk.height == 3


@pytest.mark.slow
def test_zones_that_the_counts_never_name_are_left_out_unless_they_had_no_cases():
    counts = COUNTS.filter(pl.col("zone") < "z09")
    unknown = trace(counts)
    assert warned(unknown, "--absent-zones=zero")
    assert (unknown.sources.height, unknown.zone_risk.height) == (9, 0)
    assert_frame_equal(trace(counts, absent_zones="zero").zone_risk, trace().zone_risk)


@pytest.mark.slow
def test_counts_find_their_zones_by_name_and_without_leading_zeros():
    numbers = pl.col("zone").str.slice(1)
    zones = ZONES.with_columns(zone=numbers, name=pl.format("Área {}x", numbers))
    wanted = trace(flows=None).sources["local_r"]
    for label in numbers.cast(int), pl.format("AREA {}X", numbers):
        assert trace(COUNTS.with_columns(zone=label), zones, None).sources["local_r"].equals(wanted)


@pytest.mark.slow
def test_cases_before_running_totals_begin_keep_a_zone_out_of_the_ranking():
    totals = pl.col("cases").cum_sum().over("zone") + (pl.col("zone") == "z10")
    found = trace(COUNTS.with_columns(totals), counts_are="cumulative")
    assert sorted(found.zone_risk["zone"]) == ["z09", "z11"]


def test_rates_and_empty_cells_are_pointed_out():
    rates = COUNTS.with_columns((COUNTS["cases"] / 7.3).scatter(0, None))
    found = trace(rates, flows=FLOWS.with_columns(FLOWS["flow"].clone().scatter(0, None)))
    assert all(warned(found, text) for text in ("not whole", "1 of 192 counts", "1 empty flow"))


def test_a_long_generation_time_reaches_back_several_weeks():
    generation = trace(disease="ebola")._inputs.epidemic.generation
    assert 7 * generation @ np.arange(1, len(generation) + 1) == pytest.approx(15.3, abs=0.5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"zones": ZONES[1:], "flows": None}, 'lacks 1 region of the counts.*"z00"'),
        ({"counts": COUNTS.with_columns(zone=pl.col("zone") + "9")}, "match none of the zones"),
        ({"counts": COUNTS.filter(zone="z01").drop("zone")}, "one series"),
        ({"region": ["z01", "z02"]}, "coupling needs 3"),
        ({"flows": dated(FLOWS, [20, 21])}, "Later travel cannot explain earlier cases"),
        ({"flows": FLOWS.with_columns(destination="origin")}, "No flow links two different"),
        ({"until": week(1)}, "1 whole week with"),
        ({"since": week(30)}, "0 whole weeks"),
        ({"counts": COUNTS.with_columns(cases=0)}, "with 0 cases"),
        ({"period": "day"}, "cannot step by day"),
        ({"seasonal": True}, "the model needs 51"),
        ({"harmonics": 2}, "belong to the seasonal form"),
        ({"flows": None, "coupling": "flows"}, "needs flows"),
    ],
)
def test_what_cannot_be_fitted_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        trace(**changes)


@pytest.mark.slow
def test_regions_beyond_the_zones_can_be_left_out():
    found = trace(zones=ZONES[1:], drop_outside=True)
    assert warned(found, "They were left out")
    assert found.sources.height == 11


@pytest.mark.slow
def test_too_few_periods_give_a_fit_and_no_verdict():
    found = trace(until=week(6), cutoffs=156)
    assert warned(found, "needs 8 unseen weeks after those of the first fit, and there are 3")
    assert set(found.source_verdicts["verdict"]) == {"cannot tell"}


@pytest.mark.slow
def test_flows_that_begin_late_or_end_early_are_said_to():
    late = trace(flows=dated(FLOWS, [13, 14]), cutoffs=8)
    assert warned(late, "There is no verdict on the flows")
    assert late.source_models["wis"].is_null().to_list() == [False, False, False, True]
    assert trace(flows=dated(FLOWS, range(6, 16)), cutoffs=99).source_models["periods"].max() == 9
    assert warned(trace(flows=dated(FLOWS, [-30])), "The last flows stand in for later travel")


@pytest.mark.slow
def test_a_project_takes_counts_from_rt_and_the_network_from_movement(files, tmp_path):
    project = {
        "movement": {"flows": "flows.csv", "zones": "zones.csv", "where": "origin!=z03"}
        | {"models": "radiation", "folds": 0},
        "rt": {"counts": "counts.csv", "disease": "ebola", "method": "cori", "region": "z01"},
        "sources": {"cutoffs": 0},
    }
    (tmp_path / "project.toml").write_text(tomli_w.dumps(project))
    found = epiroam.run_project(tmp_path / "project.toml")["sources"]
    alone = trace(flows=FLOWS.filter(pl.col("origin") != "z03"), disease="ebola")
    assert_frame_equal(found.sources, alone.sources)


@pytest.mark.slow
def test_a_project_takes_zones_and_dated_flows_from_measure(demo, tmp_path):
    flows = pl.read_csv(next(demo.rglob("flows.csv")), try_parse_dates=True)
    ids, first = flows["origin"].unique().sort(), flows["date"].min()
    days = pl.date_range(first, first + dt.timedelta(20), eager=True).to_frame("date")
    counts = days.join(ids.to_frame("zone"), how="cross")
    counts = counts.with_columns(cases=np.random.default_rng(0).poisson(9, counts.height))
    counts.write_csv(tmp_path / "counts.csv")
    section = read_project(demo / "project.toml").sections["measure"]
    project = {"measure": json.loads(json.dumps(section, default=str))}
    project["sources"] = {"counts": "counts.csv", "cutoffs": 8}
    (tmp_path / "project.toml").write_text(tomli_w.dumps(project))
    found = epiroam.run_project(tmp_path / "project.toml")["sources"]
    assert found.source_models["periods"].to_list() == [8] * 4
    assert found._inputs.epidemic.geography.travel.day is not None


@pytest.mark.slow
def test_in_the_agents_world_commuting_is_found_and_a_decoy_is_not():
    travel = pl.DataFrame(judged(seed, commuting=0.05) for seed in range(3)).mean()
    assert travel["elsewhere"].item() == pytest.approx(travel["truth"].item(), rel=0.3)
    assert travel["beats_population"].item() == 1
    none = pl.DataFrame(judged(seed, commuting=0, untidy=True) for seed in range(3)).mean()
    assert none["elsewhere"].item() < 0.005
    assert none.select("^beats_.*$").row(0) == (0, 0, 0)
