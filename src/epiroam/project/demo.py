"""The demo: a synthetic country, its project file, and a run of it."""

import datetime as dt
import os
import zlib
from pathlib import Path
from typing import Any

from epiroam.core.errors import InputError
from epiroam.core.files.atomic import staged
from epiroam.core.results import public
from epiroam.core.version import FORMAT_VERSION
from epiroam.project.config import Project, read_project
from epiroam.project.run import run_stages
from epiroam.project.settings import DemoSettings
from epiroam.synthetic import epidemic, people
from epiroam.synthetic.country import FILES, population_for, write_country
from epiroam.synthetic.geography import TIMEZONE

_PROJECT = """\
# The demo of epiroam. Change it, and run: epiroam run project.toml
# For your own data, start with: epiroam init FOLDER
format = {format}
title = "A synthetic island"
description = \"\"\"Every person, record and case here is made up. The epidemic was driven by \\
trips alone, with a lockdown from {lockdown}; entrances play no part in it.\"\"\"
out = "."  # paths are relative to this file
seed = {seed}

[measure]  # takes every option of: epiroam measure --help
records = "synthetic/records"
towers = "synthetic/towers.csv"
zones = "synthetic/zones.geojson"
timezone = "{timezone}"
weighted = true  # the operator is stronger in some zones than in others

[census]  # scales subscribers up to people
census = "synthetic/zones.geojson"

[movement]  # fits models to the flows of [measure]
method = "home_based"

[fit]  # trips and entrances come from [measure]
counts = "synthetic/cases.csv"
population = {population}
reporting_rate = {reporting_rate}
delay_days = 0
until = {until}  # later counts are kept back, to set beside the projection
what_if = [
    "no lockdown: freeze trips from {lockdown}",
    "a week earlier: shift trips by -7 days from {earlier}",
]

[spread]  # a new outbreak, on the measured flows, with the withheld ones filled in
r0 = 2
start = "Larkfield"
travel = "commuting"
infectious_days = 5
days = 400

[calibrate]  # the zones, flows, trips and counts come from the sections above
scenario = "synthetic/scenario.toml"
sets = 16
rounds = 8

[agents]  # runs what was calibrated, and again with halved workplaces
vary = "population.workplace_size=5"

[forecast]  # of the counts of [fit], from its last day
week_ends = "sunday"

[truth]  # only a made-up country has one
folder = "synthetic"
"""
_SCENARIO = """\
format = {format}
name = "island"
base = "template"
start = {first}
until = {last}

[population]
employment = {{ "15-64" = 0.9 }}

[disease]
incubation_days = 7
shedding_days = 4
shedding_sd = 2
diagnosis_days = 5

[measures.testing]
start = {first}
detect_strong = {reporting_rate}
detect_moderate = {reporting_rate}
detect_weak = {reporting_rate}

[measures.schools_closed]
start = {lockdown}
schools = 0

[ranges]
"disease.transmission" = [0.8, 2.4]
"contacts.home" = [0.02, 1]
"contacts.school" = [0.02, 1]
first_cases = [20, 400]
"""


@public(DemoSettings)
def run_demo(out: str | os.PathLike[str] = "demo", **options: Any) -> dict[str, Any]:
    """Write a synthetic country's files and `project.toml` into `out`, and run it there."""
    return run_stages(make_demo(Path(out), **options))[0]


def make_demo(folder: Path, **options: Any) -> Project:
    settings = DemoSettings.checked(options)
    path = folder / "project.toml"
    if not _only_ours(path, folder / "synthetic"):
        raise InputError(
            'The demo would replace a "project.toml" or "synthetic" that is not as it left them.',
            "Choose another --out. To run a changed project, use `epiroam run`.",
            str(folder),
        )

    def date(day: int) -> dt.date:
        return people.FIRST_DAY + dt.timedelta(day)

    with staged(folder) as stage:
        write_country(stage / "synthetic", settings.people, settings.seed)
        facts = {
            "format": FORMAT_VERSION,
            "seed": settings.seed,
            "timezone": TIMEZONE,
            "population": population_for(settings.people),
            "first": date(0),
            "last": date(people.DAYS - 1),
            "reporting_rate": epidemic.REPORTING_RATE,
            "until": date(people.DAYS - 29),
            "lockdown": date(people.LOCKDOWN_DAY),
            "earlier": date(people.LOCKDOWN_DAY - 7),
        }
        (stage / "synthetic/scenario.toml").write_text(_SCENARIO.format(**facts), encoding="utf-8")
        (stage / path.name).write_text(_sealed(_PROJECT.format(**facts)), encoding="utf-8")
    return read_project(path, threads=settings.threads)


def _sealed(text: str) -> str:
    return f"{text}# {zlib.crc32(text.encode()):08x}: by this, the demo knows its own file.\n"


def _only_ours(project: Path, data: Path) -> bool:
    if not project.is_file():
        return not (project.exists() or data.exists())
    text = project.read_text(encoding="utf-8", errors="replace")
    unchanged = _sealed("".join(text.splitlines(keepends=True)[:-1])) == text
    return unchanged and all(
        path.name in {*FILES, "scenario.toml"} or path.name.startswith(("week-to-", "."))
        for path in data.rglob("*")
    )
