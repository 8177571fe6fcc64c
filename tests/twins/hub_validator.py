"""The hubverse's checks of a submission, written plainly from their description.

The names are those of hubValidations. It shares no code with the product.
"""

import csv
import datetime as dt
import itertools
import math
import re
from collections import defaultdict

STANDARD = ["output_type", "output_type_id", "value"]


def allowed(choices):
    values = (choices.get("required") or []) + (choices.get("optional") or [])
    return [str(value) for value in values] or ["NA"]


def read(path):
    with path.open(newline="") as stream:
        return list(csv.DictReader(stream))


def round_of(config, round_id):
    for block in config["rounds"]:
        ids = [block["round_id"]]
        if block["round_id_from_variable"]:
            ids = [v for t in block["model_tasks"] for v in allowed(t["task_ids"][ids[0]])]
        if round_id in ids:
            return block
    return None


def faults(config, path, days_to_zero=0):
    """The checks that the file fails. Horizon 0 ends `days_to_zero` after its round's date."""
    model = path.parent.name
    if not re.fullmatch(r"\w+-\w+", model) or not path.stem.endswith(f"-{model}"):
        return {"file_name"}
    round_id = path.stem.removesuffix(f"-{model}")
    if (block := round_of(config, round_id)) is None:
        return {"round_id_valid"}
    rows = read(path)
    columns = sorted({name for task in block["model_tasks"] for name in task["task_ids"]})
    if not rows or sorted(rows[0]) != sorted(columns + STANDARD):
        return {"colnames"}
    found = set()
    if block["round_id_from_variable"] and {r[block["round_id"]] for r in rows} != {round_id}:
        found.add("match_round_id")
    if len({tuple(r[c] for c in columns + STANDARD[:2]) for r in rows}) < len(rows):
        found.add("rows_unique")
    if days_to_zero is not None and not all(dates_agree(r, days_to_zero) for r in rows):
        found.add("horizon_timediff")
    matched, sample_ids = 0, []
    for task in block["model_tasks"]:
        own = [r for r in rows if belongs(r, task, columns)]
        matched += len(own)
        found |= faults_of_task(task, own, columns)
        sample_ids += {r["output_type_id"] for r in own if r["output_type"] == "sample"}
    checks = {"valid_vals": matched == len(rows)}
    checks["spl_mt_unique"] = len(set(sample_ids)) == len(sample_ids)
    return found | {name for name, holds in checks.items() if not holds}


def dates_agree(row, days_to_zero):
    if "NA" in (row.get("horizon", "NA"), row.get("target_end_date", "NA")):
        return True
    day = dt.date.fromisoformat(row.get("reference_date") or row["origin_date"])
    days = (dt.date.fromisoformat(row["target_end_date"]) - day).days
    return days == days_to_zero + 7 * int(row["horizon"])


def belongs(row, task, columns):
    output = task["output_type"].get(row["output_type"])
    if output is None or any(row[c] not in allowed(task["task_ids"].get(c, {})) for c in columns):
        return False
    if params := output.get("output_type_id_params"):
        is_short = len(row["output_type_id"]) <= params.get("max_length", 99)
        return is_short and (params["type"] == "character" or row["output_type_id"].isdecimal())
    return row["output_type_id"] in allowed(output["output_type_id"])


def is_required(output):
    if "is_required" in output:
        return output["is_required"]
    params = output.get("output_type_id_params")
    return params["is_required"] if params else bool(output["output_type_id"]["required"])


def faults_of_task(task, rows, columns):
    groups = defaultdict(dict)
    for row in rows:
        key = tuple(row[c] for c in columns), row["output_type"]
        groups[key][row["output_type_id"]] = float(row["value"])
    found = set()
    for (_, kind), values in groups.items():
        found |= faults_of_forecast(kind, task["output_type"][kind], values)
    # Whatever is given must be given for all required values of each other column too.
    free = [c for c in columns if c != "target_end_date"]
    given = {(tuple(row[c] for c in free), row["output_type"]) for row in rows}
    kinds = [kind for kind, output in task["output_type"].items() if is_required(output)]
    for cells, kind in given:
        needed = [
            {cell, *map(str, task["task_ids"].get(c, {}).get("required") or [])}
            for c, cell in zip(free, cells, strict=True)
        ]
        if not set(itertools.product(itertools.product(*needed), [kind, *kinds])) <= given:
            found.add("req_vals")
    if params := task["output_type"].get("sample", {}).get("output_type_id_params"):
        found |= faults_of_samples(params, [r for r in rows if r["output_type"] == "sample"], free)
    return found


def faults_of_forecast(kind, output, values):
    rule = output["value"]
    required = output.get("output_type_id", {}).get("required") or []
    checks = {
        "req_vals": set(map(str, required)) <= set(values),
        "value_col_valid": all(
            rule.get("minimum", -math.inf) <= value <= rule.get("maximum", math.inf)
            and (rule["type"] == "double" or value.is_integer())
            for value in values.values()
        ),
        "value_col_sum1": kind != "pmf" or math.isclose(sum(values.values()), 1, rel_tol=1.5e-8),
    }
    if kind in ("quantile", "cdf"):
        in_order = [values[key] for key in sorted(values, key=float)]
        checks["value_col_non_desc"] = in_order == sorted(in_order)
    return {name for name, holds in checks.items() if not holds}


def faults_of_samples(params, rows, columns):
    compound = params.get("compound_taskid_set", columns)
    units = defaultdict(lambda: defaultdict(set))
    for row in rows:
        rest = tuple(row[c] for c in columns if c not in compound)
        units[tuple(row[c] for c in compound)][row["output_type_id"]].add(rest)
    least, most = params["min_samples_per_task"], params["max_samples_per_task"]
    checks = {
        "spl_n": all(least <= len(samples) <= most for samples in units.values()),
        "spl_non_compound_tid": all(
            len(set(map(frozenset, samples.values()))) == 1 for samples in units.values()
        ),
    }
    return {name for name, holds in checks.items() if not holds}
