"""Writes reference.md from the settings classes and the public docstrings."""

import inspect
from pathlib import Path

import epiroam
from epiroam.analyses import settings as analyses
from epiroam.compartments import settings as compartments
from epiroam.core.settings import describe_option, flag_of
from epiroam.metapop import settings as metapop
from epiroam.movement import settings as movement
from epiroam.project import settings as project
from epiroam.records import settings as records
from epiroam.studies import settings as studies

COMMANDS = {
    "stays": records.StaySettings,
    "measure": records.MeasureSettings,
    "fit": compartments.FitSettings,
    "counterfactual": compartments.CounterfactualSettings,
    "movement": movement.MovementSettings,
    "spread": metapop.SpreadSettings,
    "sensitivity": metapop.SensitivitySettings,
    "serology": analyses.SerologySettings,
    "census": analyses.CensusSettings,
    "correlate": analyses.CorrelationSettings,
    "years": analyses.YearSettings,
    "study": studies.StudySettings,
    "demo": project.DemoSettings,
    "check": project.CheckSettings,
}
INTRODUCTION = """# Reference

Written by `python docs/write_reference.py`. The flag `--min-people` is the key or Python argument
`min_people`. `epiroam COMMAND --help` also lists each command's files.

## Options"""


def options():
    """Each option once, under its group and the commands that take it."""
    takers = {}
    for command, settings in COMMANDS.items():
        for title, fields in settings.groups().items():
            for key, field in fields.items():
                unset = field.default is None or field.default == ()
                default = "required" if field.is_required() else "" if unset else field.default
                meaning = describe_option(field, with_source=True)
                row = f"| `{flag_of(key)}` | {default} | {meaning} |"
                takers.setdefault((title, row), []).append(f"`{command}`")
    groups = {}
    for (title, row), commands in takers.items():
        groups.setdefault((title, ", ".join(commands)), []).append(row)
    for (title, commands), rows in groups.items():
        header = "| Option | Default | Meaning |\n| --- | --- | --- |"
        yield f"### {title}\n\nFor {commands}.\n\n" + "\n".join([header, *rows])


def names():
    for name in sorted(epiroam.__all__, key=lambda name: (name[0].isupper(), name)):
        if callable(value := inspect.unwrap(getattr(epiroam, name))):
            call = ""
            if inspect.isfunction(value):
                signature = inspect.signature(value)
                bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
                call = inspect.Signature(bare)
            yield f"### `{name}{call}`\n\n```text\n{inspect.getdoc(value)}\n```"


def reference():
    shared = (
        "Results have `warnings` and `notes`, and aggregate ones `tables()`. Each warning is also "
        "issued as an `InputWarning`."
    )
    return "\n\n".join([INTRODUCTION, *options(), "## Python", shared, *names()]) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("reference.md").write_text(reference(), encoding="utf-8")
