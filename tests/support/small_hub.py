"""Made-up hubs, each a `tasks.json` in the hubverse's schema."""

import datetime as dt
import json

from weekly_counts import week

LEVELS = [0.005, 0.025, 0.125, 0.25, 0.5, 0.75, 0.875, 0.975, 0.995]
WHOLE = {"type": "integer", "minimum": 0}
REAL = {"type": "double", "minimum": 0}
CHANCE = {"type": "double", "minimum": 0, "maximum": 1}


def optional(values):
    return {"required": None, "optional": list(values) or None}


def required(values):
    return {"required": list(values), "optional": None}


def dates(first, last, days=0):
    return optional(str(week(k) + dt.timedelta(days)) for k in range(first, last + 1))


def output(ids=None, value=REAL, is_required=True):
    return {"output_type_id": {"required": ids}, "is_required": is_required, "value": value}


def samples(compound, size=50, kind="integer", is_required=True):
    params = {"type": kind, "min_samples_per_task": size, "max_samples_per_task": size}
    params["compound_taskid_set"] = compound
    return {"output_type_id_params": params, "is_required": is_required, "value": WHOLE}


def task(target="wk inc pox hosp", outputs=None, about=None, **task_ids):
    """Rounds end the weeks 10 to 20. A task id of None is left out."""
    usual = {
        "reference_date": dates(10, 20),
        "target": optional([target]),
        "horizon": optional(range(-1, 4)),
        "location": optional(["r0", "r1", "r2"]),
        "target_end_date": dates(9, 23),
    }
    metadata = {
        "target_id": target,
        "target_name": f"New {target}",
        "target_units": "count",
        "target_keys": {"target": target},
        "target_type": "continuous",
        "is_step_ahead": True,
        "time_unit": "week",
    }
    return {
        "task_ids": {k: v for k, v in (usual | task_ids).items() if v is not None},
        "output_type": outputs or {"quantile": output(LEVELS, WHOLE)},
        "target_metadata": [metadata | (about or {})],
    }


def hub(*tasks, round_id="reference_date", due=(-6, -3)):
    window = {"relative_to": round_id, "start": due[0], "end": due[1]}
    block = {"round_id_from_variable": True, "round_id": round_id, "submissions_due": window}
    return {"rounds": [block | {"model_tasks": list(tasks or [task()])}]}


def saved(folder, config, **beside):
    (folder / "hub-config").mkdir(parents=True, exist_ok=True)
    for name, content in {"tasks": config, **beside}.items():
        (folder / f"hub-config/{name.replace('_', '-')}.json").write_text(json.dumps(content))
    return folder / "hub-config/tasks.json"
