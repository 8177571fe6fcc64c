import json
import shutil
import tomllib

import made_up
import polars as pl
import pytest
from folders import contents

import epiroam

# Absolute errors as a share of the truth. docs/benchmarks.md gives their causes.
LIMITS = {
    "people present": 0.05,
    "trips": 0.15,
    "residents": 0.25,
    "flows": 0.2,
    "day of arrival": 0.4,
    "R0": 0.12,
    "cases in all, without the lockdown": 0.25,
    "infections": 0.45,
    "cases a week": 0.6,
}


def test_each_stage_of_the_demo_comes_near_the_truth(demo):
    errors = dict(pl.read_csv(demo / "truth_errors.csv")["quantity", "error"].rows())
    assert errors.keys() == LIMITS.keys()
    assert {name: error for name, error in errors.items() if not 0 < error < LIMITS[name]} == {}
    both = pl.read_csv(demo / "scaled_presence.csv").join(
        pl.read_csv(demo / "synthetic/truth.csv"), "date"
    )
    assert both["present"].null_count() == 2  # the outage
    seen = both.drop_nulls("present")
    missed = (seen["present"] - seen["present_right"]).abs().sum() / seen["present_right"].sum()
    assert missed == pytest.approx(errors["people present"])
    verdicts = dict(pl.read_csv(demo / "verdicts.csv")["covariate", "verdict"].rows())
    assert verdicts["trips"] == "helps" != verdicts["entrances"]


def test_the_demos_calibration_runs_outside_the_project_as_it_did_within(demo):
    again = epiroam.simulate_agents(
        demo / "calibrated.toml", parameter_sets=demo / "parameter_sets.csv"
    )
    within = pl.read_csv(demo / "outcomes.csv").filter(scenario="island calibrated")
    assert again.outcomes["infections"].to_list() == within["infections"].to_list()


def test_the_demo_does_not_replace_a_users_project(command, write, tmp_path):
    write("project.toml", "# mine")
    assert command("demo", "--out", tmp_path)[0] == 2
    assert contents(tmp_path) == {"project.toml": b"# mine"}


def test_a_project_feeds_each_stage_from_those_before(demo, write, tmp_path):
    zones = pl.read_csv(demo / "homes.csv").group_by("zone").agg(pl.max("people")).sort("zone")
    write("in/census.csv", zones.select("zone", population=50 * pl.col("people")).write_csv())
    write(
        "in/survey.csv",
        zones.select(
            "zone", tested=2000, positive=250, dropped_out=pl.col("people") // 4
        ).write_csv(),
    )
    write(
        "in/last_year.csv",
        pl.read_csv(demo / "trips.csv", try_parse_dates=True)
        .select(pl.col("date") - pl.duration(days=364), "trips")
        .write_csv(),
    )
    source = (demo / "synthetic").as_posix()
    project = write(
        "p.toml",
        f"""
        [measure]
        records = "{source}/records/*.parquet"
        towers = "{source}/towers.csv"
        zones = "{source}/zones.geojson"
        timezone = "Atlantic/Azores"
        seen_between = [2024-02-05, 2024-02-28]
        gone_between = [2024-03-20, 2024-03-30]
        [census]
        census = "in/census.csv"
        [years]
        tables = "in/last_year.csv"
        use = "trips"
        [serology]
        survey = "in/survey.csv"
        sensitivity = 1
        specificity = 1
        population = 100_000
        reported_cases = 3_000
        [correlate]
        x = "gone_share"
        y = "share"
        [fit]
        counts = "{source}/cases.csv"
        population = 100_000
        use = ["gyration_km"]
        cutoffs = 0
        draws = 200
        """,
    )
    results = epiroam.run_project(project)
    assert results["fit"].parameters.filter(parameter="reporting_rate")["estimate"][
        0
    ] == pytest.approx(0.24)
    assert "b_gyration_km" in results["fit"].parameters["parameter"]
    assert results["correlate"].correlation["pairs"][0] == 12
    assert results["years"].year_changes["change"].abs().max() == 0
    assert results["census"].people_per_subscriber > 50
    assert (tmp_path / "results/trips.csv").read_bytes() == (demo / "trips.csv").read_bytes()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[measur]", 'Did you mean "measure"'),
        ("[measure]\nrecords = 'records.csv'", 'The key "zones" is required'),
        ("[measure]\nrecords = 'record.csv'\nzones = 'zones.csv'", 'Did you mean "records.csv"'),
        (
            "[measure]\nrecords = 'records.csv'\nzones = 'zones.csv'\nradius = 5",
            r'[measure]: There is no key "radius"',
        ),
        (
            "[measure]\nrecords = 'records.csv'\nzones = 'zones.csv'\nradius_m = -5",
            "`radius_m` cannot be",
        ),
        ("population = 5\n[fit]", "Move it below"),
        ("[census]\ncensus = 'zones.csv'", '"indicators" is required'),
        ("[fit]\ncounts = ", "not valid TOML"),
        ("format = 2\n[fit]", "Upgrade"),
        ("title = 'x'", "no stage"),
    ],
)
def test_a_faulty_project_file_is_refused_with_the_cause(command, write, text, message):
    write("records.csv", made_up.records(1, people=60).write_csv())
    write("zones.csv", made_up.zone_table().write_csv())
    status, _, said = command("run", write("p.toml", text))
    assert status == 2
    assert message in said


def test_the_demo_does_not_replace_its_project_once_it_is_edited(demo, command, write, tmp_path):
    write("project.toml", (demo / "project.toml").read_text("utf-8").replace("r0 = 2", "r0 = 3"))
    assert command("demo", "--out", tmp_path)[0] == 2


@pytest.fixture
def small(demo, write, tmp_path):
    for name in ("synthetic/cases.csv", "synthetic/zones.geojson", "mean_flows.csv"):
        shutil.copy(demo / name, tmp_path)
    text = """
        [movement]
        flows = "mean_flows.csv"
        zones = "zones.geojson"
        [spread]
        r0 = 2
        start = "Larkfield"
        runs = 5
        [forecast]
        counts = "cases.csv"
        check_weeks = 2
    """
    return write("p.toml", text)


def edit(path, old, new):
    assert old in path.read_text("utf-8")
    path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")


def test_only_what_a_change_touches_is_run_again(small, tmp_path):
    def reused(**options):
        epiroam.run_project(small, **options)
        return json.loads((tmp_path / "results/manifest.json").read_text("utf-8"))["reused"]

    def tables():
        return {path.name: path.read_bytes() for path in tmp_path.glob("results/*.csv")}

    assert reused() == []
    first = tables()
    assert reused(threads=1) == ["movement", "spread", "forecast"]
    assert tables() == first
    edit(small, "r0 = 2", "r0 = 3")
    assert reused() == ["movement", "forecast"]
    edit(tmp_path / "mean_flows.csv", "\nLarkfield,Kelpbay,", "\nLarkfield,Kelpbay,1")
    assert reused() == ["forecast"]
    changed = tables()
    assert reused(fresh=True) == []
    assert tables() == changed != first


def test_a_damaged_memory_of_a_stage_is_not_used(small, tmp_path, monkeypatch):
    monkeypatch.setenv("EPIROAM_CACHE", str(tmp_path / "cache"))
    first = epiroam.run_project(small)["spread"].runs
    for path in (tmp_path / "cache/stages").iterdir():
        path.write_bytes(path.read_bytes()[:-300] + bytes(300))
    again = epiroam.run_project(small)["spread"]
    assert again.runs.equals(first)
    assert not again._provenance.reused


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Larkfield", "Larkfeld", "Larkfield"),
        ("check_weeks = 2", 'count_column = "x"', "new_cases"),
    ],
)
def test_a_fault_in_a_late_stage_shows_before_any_runs(small, monkeypatch, old, new, message):
    monkeypatch.setattr("epiroam.project.run.run_cached", lambda *_, **__: pytest.fail("it ran"))
    edit(small, old, new)
    with pytest.raises(epiroam.InputError, match=message):
        epiroam.run_project(small)


def test_init_finds_every_stage_in_the_demos_files(demo, command, tmp_path):
    shutil.copytree(demo / "synthetic", tmp_path / "mine", ignore=shutil.ignore_patterns("truth*"))
    status, said, _ = command("init", tmp_path / "mine")
    assert status == 0
    assert "[measure] [census] [movement] [spread] [agents] [fit] [forecast]" in said
    assert command("init", tmp_path / "mine")[0] == 2
    edit(tmp_path / "mine/project.toml", "[fit]", "[fit]\ncutoffs = 0\ndraws = 200")
    results = epiroam.run_project(tmp_path / "mine/project.toml")
    assert "b_trips" in results["fit"].parameters["parameter"]
    assert results["forecast"].covariate_effect is not None
    assert results["agents"].by_area["area"].n_unique() == 12


def test_init_marks_what_counts_alone_cannot_tell(demo, tmp_path):
    shutil.copy(demo / "synthetic/cases.csv", tmp_path)
    project = epiroam.write_project(tmp_path)
    assert list(epiroam.run_project(project)) == ["forecast"]
    for line in ("[fit]", 'counts = "cases.csv"'):
        edit(project, f"# {line}", line)
    edit(project, "# population =  # FILL IN", "cutoffs = 0\ndraws = 200\npopulation = 100_000 #")
    assert list(epiroam.run_project(project)) == ["fit", "forecast"]


def test_init_names_what_it_could_not_read(write, tmp_path):
    write("empty.csv", "")
    with pytest.raises(epiroam.InputError, match=r"empty\.csv: The file is empty"):
        epiroam.write_project(tmp_path)


@pytest.mark.parametrize(
    ("files", "stages", "offered"),
    [
        ("andorra/cases/owid* andorra/metrics/2020/[et]*[es].csv", "forecast", "entrance_dep"),
        ("records/signalling/hangzhou_movr.csv.gz records/zones/hang*", "measure", "timezone"),
        (
            "flows/spain_* barcelona/cases_by_onset.csv barcelona/mobility_google.csv",
            "movement spread agents forecast",
            'use = "transit_stations"',
        ),
    ],
)
def test_init_on_real_files_writes_a_project_that_runs(data, tmp_path, files, stages, offered):
    for pattern in files.split():
        for path in data.glob(pattern):
            shutil.copyfile(path, tmp_path / path.name)
    project = epiroam.write_project(tmp_path)
    assert offered in project.read_text("utf-8").partition("not used")[0]
    assert list(epiroam.run_project(project)) == stages.split()


def test_the_census_does_not_scale_flows_from_a_file(small, demo):
    plain = epiroam.run_project(small)["spread"].runs
    census = f'[census]\ncensus = "zones.geojson"\nindicators = "{demo.as_posix()}"\n'
    edit(small, "[spread]", census + "[spread]")
    assert epiroam.run_project(small)["spread"].runs.equals(plain)


def test_a_file_that_joins_a_scenarios_pattern_is_noticed(write):
    write("series/a.csv", "date,work,leisure\n2025-01-06,1,1\n")
    text = "[agents]\nscenarios = 'template'\npeople = 5000\nset = 'mobility.series=series/*.csv'"
    project = write("p.toml", text)
    before = epiroam.run_project(project)["agents"].outcomes["infections"].sum()
    write("series/b.csv", "date,work,leisure\n2025-01-08,0,0\n")
    assert epiroam.run_project(project)["agents"].outcomes["infections"].sum() < before / 2


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("freeze trips", "freeze tirps"),
        ("from 2024-03-18", "from 2042-03-18"),
        ("home_based", "homebased"),
    ],
)
def test_a_slip_shows_before_the_records_are_read(demo, tmp_path, monkeypatch, old, new):
    monkeypatch.setattr("epiroam.project.run.run_cached", lambda *_, **__: pytest.fail("it ran"))
    shutil.copytree(demo / "synthetic", tmp_path / "synthetic")
    edit(project := shutil.copyfile(demo / "project.toml", tmp_path / "p.toml"), old, new)
    with pytest.raises(epiroam.InputError, match=new.split()[-1]):
        epiroam.run_project(project)


def test_init_passes_over_results_joins_counts_and_takes_the_zones_that_fit(small, tmp_path):
    (tmp_path / "mean_flows.csv").rename(tmp_path / "flows.csv")
    edit(small, "mean_flows.csv", "flows.csv")
    epiroam.run_project(small, out=tmp_path)
    cases = pl.read_csv(tmp_path / "cases.csv")
    cases[:80].write_csv(tmp_path / "cases.csv")
    cases[80:].write_csv(tmp_path / "cases_later.csv")
    made_up.zone_table().with_columns(population=100).write_csv(tmp_path / "areas.csv")
    written = tomllib.loads(epiroam.write_project(tmp_path).read_text("utf-8"))
    assert written["movement"] == {"flows": "flows.csv", "zones": "zones.geojson"}
    assert written["forecast"] == {"counts": ["cases.csv", "cases_later.csv"]}
