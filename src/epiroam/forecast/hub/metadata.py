"""A first draft of the model's metadata. What only the team can know is left to fill in."""

import json
from collections.abc import Sequence
from typing import Any

from epiroam.core.version import __version__
from epiroam.forecast.hub.config import MetadataSchema

FILL_IN = "FILL IN"
_CONTRIBUTORS = {
    "type": "array",
    "items": {"properties": {"name": {}, "affiliation": {}, "email": {}}},
}
_USUAL = MetadataSchema(
    properties={
        **dict.fromkeys(["team_name", "team_abbr", "model_name", "model_abbr", "model_version"]),
        "model_contributors": _CONTRIBUTORS,
        **dict.fromkeys(["license", "data_inputs", "methods", "methods_long"]),
        **dict.fromkeys(["ensemble_of_models", "ensemble_of_hub_models"]),
    },
    required=["team_name", "model_contributors", "license"],
)


def metadata_stub(
    schema: MetadataSchema | None, model_id: str, members: Sequence[str], inputs: Sequence[str]
) -> tuple[str, list[str]]:
    """Its YAML, and the keys that are left to fill in."""
    schema = schema or _USUAL
    known = _known(model_id, members, inputs)
    lines = [f"# Replace each {FILL_IN} before you submit this. It is never overwritten."]
    left = []
    for key in dict.fromkeys([*schema.properties, *schema.required]):
        rule = _as_rule(schema.properties.get(key))
        if key in known and _fits(known[key], rule):
            lines.append(f"{key}: {json.dumps(known[key], ensure_ascii=False)}")
        elif key in schema.required:
            left.append(key)
            lines += _blank(key, rule)
    return "\n".join(lines) + "\n", left


def _known(model_id: str, members: Sequence[str], inputs: Sequence[str]) -> dict[str, Any]:
    team, model = model_id.split("-")
    methods = "The ensemble of epiroam, with quantiles that are calibrated on its own past errors."
    return {
        "team_abbr": team,
        "model_abbr": model,
        "model_id": model_id,
        "model_name": f"epiroam {model}",
        "model_version": __version__,
        "data_inputs": ", ".join(inputs),
        "methods": methods,
        "methods_long": f"{methods} Its members are: {', '.join(members)}. Any samples are drawn "
        "from those quantiles, and tied across horizons and locations by a Gaussian copula.",
        "ensemble_of_models": len(members) > 1,
        "ensemble_of_hub_models": False,
    }


def _as_rule(rule: Any) -> dict[str, Any]:
    return rule if isinstance(rule, dict) else {}


def _fits(value: Any, rule: dict[str, Any]) -> bool:
    kind = "boolean" if isinstance(value, bool) else "string"
    return (
        kind in rule.get("type", kind)
        and value in rule.get("enum", [value])
        and (kind != "string" or 0 < len(value) <= rule.get("maxLength", len(value)))
    )


def _blank(key: str, rule: dict[str, Any]) -> list[str]:
    is_list = rule.get("type") == "array"
    inner = _as_rule(rule.get("items")) if is_list else rule
    properties = _as_rule(inner.get("properties"))
    keys = inner.get("required") or [k for k, v in properties.items() if isinstance(v, dict)]
    # An optional field with a strict form, such as an ORCID, is better left out than filled in.
    keys = [k for k in keys if inner.get("required") or "pattern" not in properties[k]]
    lines = [line for each in keys for line in _blank(each, _as_rule(properties.get(each)))]
    if is_list:
        first, *rest = lines or [FILL_IN]
        return [f"{key}:", f"  - {first}", *(f"    {line}" for line in rest)]
    if lines:
        return [f"{key}:", *(f"  {line}" for line in lines)]
    choices = ["true", "false"] if rule.get("type") == "boolean" else rule.get("enum", [])
    hint = " ".join(f"One of: {', '.join(map(str, choices))}".split()) if choices else ""
    if not hint and "maxLength" in rule:
        hint = f"At most {rule['maxLength']} characters"
    return [f"{key}: {FILL_IN}" + (f"  # {hint}" if hint else "")]
