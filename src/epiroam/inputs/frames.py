"""Frames handed over in Python. pandas and GeoPandas are accepted without being required."""

from typing import Any

import polars as pl

from epiroam.core.errors import InputError
from epiroam.inputs.batches import with_plain_types


def is_geo_frame(frame: Any) -> bool:
    return type(frame).__name__ == "GeoDataFrame"


def as_polars(frame: Any) -> pl.DataFrame:
    if isinstance(frame, pl.LazyFrame):
        frame = frame.collect()
    elif is_geo_frame(frame):
        frame = (frame.to_crs(4326) if frame.crs else frame).to_wkt(rounding_precision=-1)
    try:
        if hasattr(frame, "reset_index"):
            # An unnamed index is a row counter, unless it holds the dates.
            telling = any(frame.index.names) or frame.index.dtype.kind == "M"
            frame = pl.from_pandas(frame.reset_index(drop=not telling).rename(columns=str))
        elif isinstance(frame, dict) or hasattr(frame, "__arrow_c_stream__"):
            frame = frame if isinstance(frame, pl.DataFrame) else pl.DataFrame(frame)
        else:
            raise TypeError(f"it is a {type(frame).__name__}")
    except (TypeError, ValueError, pl.exceptions.PolarsError) as failure:
        raise InputError(
            f"This cannot be read as a table: {str(failure).splitlines()[0][:160]}.",
            "Give a path, or a Polars, pandas or Arrow frame with one type in each column.",
        ) from None
    return with_plain_types(frame)
