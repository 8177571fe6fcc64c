"""Degrees as surveyors and regulators write them: with minutes, seconds and a hemisphere."""

# ruff: noqa: RUF001  (primes and their look-alikes are the point here)

import polars as pl

from epiroam.inputs.parsing.numbers import to_measures

_NUMBER = r"[0-9]+(?:\.[0-9]+)?"
_PARTS = (
    rf"^(?<before>[NSEW])? ?(?<sign>[+-])? ?(?<degrees>{_NUMBER})(?: ?(?<within>[NSEW]) ?| |$)"
    rf"(?:(?<minutes>{_NUMBER})(?: (?<seconds>{_NUMBER}))?)? ?(?<after>[NSEW])?$"
)
_HEMISPHERES = {
    "NORTH|NORTE|NORD": "N",
    "SOUTH|SUR|SUD|SUL": "S",
    "OESTE|OUEST|OVEST|WEST": "W",
    "EAST|LESTE|ESTE|EST|OST": "E",
}
# The letter O is left unread: it is west in Spanish and French, and east in German.


def to_angles(values: pl.Series) -> pl.Series:
    """Signed degrees, null where unreadable. Each cell is read on its own."""
    numbers = to_measures(values)
    if values.dtype != pl.String or numbers.null_count() == values.null_count():
        return numbers
    again = (numbers.is_null() & values.is_not_null()).arg_true()
    text = values.gather(again)
    distinct = text.unique()
    angles = text.replace_strict(distinct, _sexagesimal(distinct), return_dtype=pl.Float64)
    return numbers.scatter(again, angles)


def _sexagesimal(text: pl.Series) -> pl.Series:
    # In 5d36m45s, the s is for seconds.
    text = text.str.replace(r"(?i)(\d ?m(?:in)? ?[\d.,]+) ?s(?:ec)?", "${1} ").str.to_uppercase()
    for words, letter in _HEMISPHERES.items():
        text = text.str.replace(words, letter)
    text = (
        text.str.replace("−", "-")
        .str.replace(r"^([^-]*)-\s*$", "-${1}")  # as ledgers write it
        .str.replace_all(r"(\d),(\d)", "${1}.${2}")
        .str.replace(r"^([^.]*\d)\.(\d\d?)\.(\d\d?(?:\.\d+)?\s*[NSEW])$", "${1} ${2} ${3}")
        .str.replace_all(r"\b-\b", " ")
        .str.replace_all(r"""(?:DEG|MIN|[DM°º˚*:_'"`´‘’“”′″\s])+""", " ")
        .str.strip_chars()
        # Aviation's 053645N and 0001245W.
        .str.replace(r"^([NS] ?)?(\d\d?)(\d\d)(\d\d(?:\.\d+)?)( ?[NS])?$", "${1}${2} ${3} ${4}${5}")
        .str.replace(
            r"^([EW] ?)?(\d{1,3})(\d\d)(\d\d(?:\.\d+)?)( ?[EW])?$", "${1}${2} ${3} ${4}${5}"
        )
    )
    parts = text.str.extract_groups(_PARTS).struct.unnest()
    degrees, minutes, seconds = (
        pl.col(name).cast(pl.Float64) for name in ("degrees", "minutes", "seconds")
    )
    hemisphere, negative = pl.coalesce("before", "within", "after"), pl.col("sign") == "-"
    size = degrees + minutes.fill_null(0) / 60 + seconds.fill_null(0) / 3600
    sound = pl.all_horizontal(
        (minutes < 60) & (degrees % 1 == 0) | minutes.is_null(),
        (seconds <= 60) & (minutes % 1 == 0) | seconds.is_null(),
        ~(negative & hemisphere.is_in(["N", "E"])).fill_null(False),
    )
    signed = pl.when(negative | hemisphere.is_in(["S", "W"])).then(-size).otherwise(size)
    return parts.select(pl.when(sound).then(signed.round(7))).to_series()


def split_pairs(values: pl.Series) -> tuple[pl.Series, pl.Series]:
    """The two numbers of "5.6/-0.2", "(5.6, -0.2)", "5,6; -0,2" or "5.6N 0.2W", as text."""
    if isinstance(values.dtype, pl.List | pl.Array):
        pairs = values.cast(pl.List(pl.String))
        return pairs.list.get(0, null_on_oob=True), pairs.list.get(1, null_on_oob=True)
    text = values.cast(pl.String).str.strip_chars(" ()[]{}")
    patterns = (
        r"^([^/;|]+)[/;|]([^/;|]+)$",
        r"^([^,]+),([^,]+)$",
        r"^(\d.*?[NSEW]),? *(\d.*[NSEW])$",
        r"^([NSEW].+?),? *([NSEW].+)$",
        r"^(\S+?),?\s+(\S+)$",
    )
    first, second = (
        pl.select(pl.coalesce(text.str.extract(each, k) for each in patterns)).to_series()
        for k in (1, 2)
    )
    return first.str.strip_chars(), second.str.strip_chars()
