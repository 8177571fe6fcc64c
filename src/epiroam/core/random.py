"""Independent random streams, so that one kind of draw never shifts another."""

import zlib

import numpy as np

INTERVAL = 0.05, 0.95
"""The quantiles that bound every interval that epiroam reports."""


def stream(seed: int, *purpose: str | int) -> np.random.Generator:
    """The generator for one purpose, such as `stream(seed, "starts", model_name)`."""
    key = [zlib.crc32(part.encode()) if isinstance(part, str) else part for part in purpose]
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
