"""Subscribers as 64-bit keys, and the way back to their ids."""

import base64
import hashlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl

from epiroam.core.arrays import Bytes, Ints, SmallInts, read_only, reused
from epiroam.inputs.parsing.bulk import mostly
from epiroam.inputs.parsing.columns import as_ids
from epiroam.records.ingest import key_kernels

_NULLS = "\\N", "NULL", "null", "NaN", "nan", "None", "<NA>"
_NO_AD_ID = "00000000-0000-0000-0000-000000000000"
_NOBODY = (
    "unknown|anonymous|undefined|restricted|private|withheld|unavailable|missing|invalid|null|none|"
    "nil|redacted|masked|hidden|blank|empty|default|opt(ed)?.?out|not.?(available|set|provided)|"
    "no.?(id|user|imsi|msisdn|number|caller.?id)|inconnu|desconocido|desconhecido|unbekannt|"
    "an[oó]nimo|anonyme?"
)
_ANYBODY = (
    rf"[(<\[]?({_NOBODY})([ _-]?(id|user|number|caller|subscriber))?[)>\]]?|#?n/a|"
    r"-1(\.0)?|-9+|[-?.*]+|(\{|\+|0x)?[0:_-]{8,}\}?|0{8,}\.0|(0x)?[f:-]{8,}|x{4,}|"
    # What phones give in place of their hardware address, and a batch of Android's of their id.
    "02:00:00:00:00:00|9774d56d682e549c"
)
_DIGESTS = [
    hashlib.new(method, text.encode(), usedforsecurity=False).digest()
    for method in ("md5", "sha1", "sha256", "sha512")
    for text in ("", "null", "NULL", "None", "unknown", "UNKNOWN", "0" * 15, _NO_AD_ID)
]
_HASHED_BLANKS = [
    text
    for digest in _DIGESTS
    for text in (digest.hex(), digest.hex().upper(), base64.b64encode(digest).decode())
]
_LONG_ID = 8  # characters, which no ids that count from 0 reach in their bulk
_END_OF_ID = "\0"


@dataclass(frozen=True)
class Numbering:
    """Views of this thread's buffers."""

    of_row: SmallInts
    distinct: Ints
    first_rows: Ints


def number_keys(keys: Ints) -> Numbering:
    """Numbers the values in the first column of `keys`."""
    of_row = reused("numbers", len(keys), np.int32)
    distinct, first = (reused(name, len(keys), np.int64) for name in ("distinct", "first rows"))
    size = 1 << 12  # a small table stays in the cache, and failing early costs little
    while True:
        table = reused("table", size, np.int32)
        table[:] = -1
        if (found := key_kernels.number_keys(read_only(keys), table, of_row, distinct, first)) >= 0:
            return Numbering(of_row, distinct[:found], first[:found])
        size *= 8


def scrambled(keys: Ints) -> np.ndarray:
    """The order in which subscribers are worked on and written."""
    mixed = np.empty(len(keys), np.int64)
    key_kernels.scramble_all(read_only(keys), mixed)
    return mixed.view(np.uint64)


def is_rounded(ids: pl.Series) -> pl.Series:
    """True for an id that lost its last digits as a number, and so may stand for many people."""
    if ids.dtype.is_float():
        exact_below = 2 ** (24 if ids.dtype == pl.Float32 else 53)
        return (ids.fill_nan(None).abs() >= exact_below).fill_null(False)
    if ids.dtype == pl.String:
        return ids.str.contains(r"^\d[.,]\d+[eE]\+\d\d$").fill_null(False)
    return pl.repeat(False, ids.len(), eager=True)


def are_long(ids: pl.Series) -> bool:
    return mostly(as_ids(ids).drop_nulls().unique().str.len_chars() > _LONG_ID)


def subscriber_keys(users: pl.Series) -> tuple[Ints, pl.DataFrame | None]:
    """A key for each row; and `key` and `user` for the ids that are not plain numbers."""
    if users.dtype.is_integer():
        plain = users.cast(pl.Int64, strict=False)
        if plain.null_count() == users.null_count() and (plain >= 0).all():
            filled = plain.fill_null(key_kernels.ABSENT) if plain.has_nulls() else plain
            return read_only(filled.to_numpy()), None
    # Each id repeats many times, so only the distinct ones are tidied and keyed.
    numbering = number_keys(users.hash().to_numpy().view(np.int64)[:, None])
    ids = users.gather(numbering.first_rows)
    ids = as_ids(ids).set(is_rounded(ids), None).str.replace_all(_END_OF_ID, "\u2400")
    # A table that went through floats spells 1000 as 1000.0, and exports spell null in many ways.
    ids = ids.str.replace(r"^(\d+)\.0$", "${1}").replace(dict.fromkeys(_NULLS))
    shared = (ids.str.contains(f"(?i)^(?:{_ANYBODY})$") | ids.is_in(_HASHED_BLANKS)).fill_null(
        False
    )
    ids = ids.set(shared, None) if shared.any() else ids
    distinct = _keys_of(ids)
    distinct[shared.to_numpy()] = key_kernels.PLACEHOLDER
    keys = distinct.take(numbering.of_row, out=reused("keys", users.len(), np.int64), mode="clip")
    named = pl.DataFrame({"key": distinct, "user": ids}).filter(pl.col("key") < 0).drop_nulls()
    return read_only(keys), named


def pack_ids(named: pl.DataFrame, shards: int) -> tuple[Bytes, Ints]:
    """The ids as one run of bytes, and where each shard's begin."""
    mixed = scrambled(named["key"].to_numpy())
    order = np.argsort(mixed)
    shard = (mixed[order] >> np.uint64(32)).astype(np.int64) * shards >> 32
    offsets, text = _buffers(named["user"].gather(order) + _END_OF_ID)
    return text[: offsets[-1]], offsets[np.searchsorted(shard, np.arange(shards + 1))]


def unpack_ids(packed: bytes) -> Callable[[Ints], pl.Series]:
    """A function from keys to their ids, as the input spelled them."""
    ids = pl.Series([packed[:-1].decode()]).str.split(_END_OF_ID).explode().unique()
    known = _keys_of(ids)

    def ids_of(keys: Ints) -> pl.Series:
        numbers = pl.Series("user", keys)
        plain = numbers.cast(pl.String)
        return numbers.replace_strict(known, ids, default=plain) if packed else plain

    return ids_of


def _keys_of(ids: pl.Series) -> Ints:
    keys = np.empty(ids.len(), np.int64)
    key_kernels.key_texts(*_buffers(ids.fill_null("")), keys)
    return keys


def _buffers(values: pl.Series) -> tuple[Ints, Bytes]:
    array = values.rechunk().to_arrow(compat_level=pl.CompatLevel.oldest())
    _, offsets, text = array.buffers()
    bounds = np.frombuffer(offsets, np.int64)[array.offset : array.offset + len(array) + 1]
    return read_only(bounds), read_only(np.frombuffer(text or b"", np.uint8))
