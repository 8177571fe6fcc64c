"""The thresholds that the user sets: one for all, some by name, or a table of them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from epiroam.core.arrays import Floats
from epiroam.core.errors import InputError, listed
from epiroam.core.results import Messages
from epiroam.forecast.series.quantity import Quantity
from epiroam.forecast.settings import SharedSettings
from epiroam.inputs.formats.sources import Source
from epiroam.inputs.geo.region_codes import REGION, Region, chosen, matched_labels, regions_named
from epiroam.inputs.parsing.columns import ColumnSpec
from epiroam.inputs.tables.keyed import key_column, unique_keys
from epiroam.inputs.tables.loading import load_table
from epiroam.inputs.timeseries.cases.cells import region_column

_THRESHOLD = ColumnSpec("the thresholds", "", ("thresholds?", ".*threshold.*|capacity|limit|value"))


def read_thresholds(
    source: Source | None,
    regions: Sequence[Region],
    quantity: Quantity,
    settings: SharedSettings,
    messages: Messages,
) -> tuple[Floats, tuple[Path, ...]]:
    """One for each region, or NaN. A name overrides the table, and that the one for all."""
    given = [_parsed(text, quantity) for text in settings.threshold]
    general = [value for name, value in given if not name]
    if len(general) > 1:
        raise InputError(
            f"--threshold takes one number for all regions, and got {listed(general)}.",
            'Give one, or name the regions, as in --threshold="North=500".',
        )
    found = np.full(len(regions), general[0] if general else np.nan)
    paths: tuple[Path, ...] = ()
    if source is not None:
        listed_ones, paths = _of_table(source, regions, settings, messages)
        found = np.where(np.isnan(listed_ones), found, listed_ones)
    for name, value in given:
        if name:
            found[regions.index(chosen([name], regions, "--threshold")[0])] = value
    if quantity.upper and (found >= quantity.upper).any():
        raise InputError(
            f"A threshold of {np.nanmax(found):g} cannot be passed by a share that lies within 0 "
            f"and {quantity.upper:g}.",
            "Give it on the scale of the values, or set --values-are.",
        )
    return found, paths


def _parsed(text: str, quantity: Quantity) -> tuple[str, float]:
    """The region, or nothing for all; and the value."""
    name, _, value = text.rpartition("=")
    if not value.endswith("%"):
        return name.strip(), float(value)
    if quantity.upper is None:
        raise InputError(
            f"--threshold={text} is in per cent, but the values were taken as {quantity.kind}s.",
            "Leave out the sign, or set --values-are. For a rise of so much, set --change.",
        )
    return name.strip(), float(value[:-1]) * quantity.upper / 100


def _of_table(
    source: Source, regions: Sequence[Region], settings: SharedSettings, messages: Messages
) -> tuple[Floats, tuple[Path, ...]]:
    loaded = load_table(source, settings.for_table("thresholds"), messages)
    names = loaded.frame.columns
    key = REGION.find(names, region_column(loaded, settings), loaded.name)
    key = key or key_column(loaded, None, "")
    others = [name for name in names if name != key]
    column = others[0] if len(others) == 1 else _THRESHOLD.require(others, None, loaded.name)
    values = loaded.numbers(column, whole=False)
    loaded.refuse((values < 0).fill_null(False), column, "is negative", "Correct it.")
    by_label = dict(zip(unique_keys(loaded, key), values, strict=True))
    labels = matched_labels(regions, regions_named(list(by_label)), loaded.name, messages)
    found = np.array([by_label.get(label) for label in labels], float)
    known = f'{np.isfinite(found).sum():,} of {len(regions):,} regions, from column "{column}"'
    messages.understood("Thresholds", loaded.name, f"for {known}")
    return found, loaded.paths
