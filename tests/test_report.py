"""Opens reports in a headless browser that can reach nothing."""

import os
import re
import shutil
import subprocess

import made_up
import polars as pl
import pytest

import epiroam


def opened(page, tmp_path):
    """The page after its scripts ran, and what they logged."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("chromium is not on PATH")
    flags = [
        "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
        "--disable-background-networking", "--disable-component-update", "--enable-logging=stderr",
        "--host-resolver-rules=MAP * ~NOTFOUND", "--virtual-time-budget=30000", "--dump-dom",
        f"--user-data-dir={tmp_path / 'profile'}",
    ]  # fmt: skip
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    done = subprocess.run(
        [browser, *flags, page.as_uri()],
        capture_output=True,
        encoding="utf-8",
        timeout=180,
        check=True,
    )
    return done.stdout.partition("</footer>")[0], [
        line for line in done.stderr.splitlines() if "CONSOLE" in line
    ]


def assert_every_chart_draws(page, tmp_path, at_least):
    body, logged = opened(page, tmp_path)
    assert logged == []
    assert 'data-charts="drawn"' in body
    assert body.count("<svg") == body.count('type="application/json"') >= at_least
    assert not re.findall(r'(?:src|href)="(?!#|data:)', body)
    return body


def test_the_demo_report_draws_offline(demo, tmp_path):
    body = assert_every_chart_draws(demo / "report.html", tmp_path, at_least=15)
    assert body.count('aria-roledescription="geoshape"') == 5 * 12
    assert "helps to predict cases" in body


@pytest.mark.parametrize("as_points", [False, True])
def test_a_hostile_zone_name_stays_text(tmp_path, as_points):
    name = '</script><b id="injected">'
    zones = made_up.zone_table().with_columns(pl.col("zone").replace("007", name))
    if as_points:
        zones = zones.select(
            "zone",
            lat=pl.Series([41.02, 41.02, 41.07, 41.08]),
            lon=pl.Series([2.02, 2.08, 2.02, 2.08]),
        )
    measured = epiroam.measure_mobility(made_up.records(1, people=200), zones=zones, min_people=3)
    census = epiroam.compare_census(
        measured, zones.select("zone", population=pl.Series([5, 900, 300, 700]))
    )
    page = epiroam.save_results(measured, census, out=tmp_path / "out", title=name)
    body = assert_every_chart_draws(page, tmp_path, at_least=10)
    assert "<b id=" not in re.sub(r'aria-label="[^"]*"', "", body)
    assert "&lt;/script&gt;" in body


def test_a_report_with_everything_withheld_still_draws(tmp_path):
    measured = epiroam.measure_mobility(made_up.records(1, people=3), zones=made_up.zone_table())
    body = assert_every_chart_draws(
        epiroam.save_results(measured, out=tmp_path / "out"), tmp_path, at_least=1
    )
    assert "100% of the daily presence figures" in body
