"""Numbers as people and spreadsheets write them: 1,234.50, 1.234,50, $(1 234), 5.5%."""

import re

import polars as pl

_CURRENCY = r"[$€£¥₹]|\b(?:USD|EUR|GBP|CHF|CAD|AUD|JPY)"
_DASH = "[-\u2212\u2013\u2014]"
_ACCOUNTING_ZERO = rf"^(?:(?:{_CURRENCY})\s*{_DASH}|{_DASH}\s*(?:{_CURRENCY}))$"
_SPACES = "[ '\u2019\xa0\u202f]"


def _form(mark: str) -> str:
    """Digits with this decimal mark, and perhaps the other between thousands (or India's lakhs)."""
    other = "," if mark == "." else "."
    lakhs = rf"[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}"
    grouped = rf"[1-9]\d{{0,2}}(?:[{other}]\d{{3}})+|{lakhs}|[1-9]\d{{0,2}}(?:{_SPACES}\d{{3}})+"
    return rf"^(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?$"


_NUMERAL = re.compile(rf"[-+\u2212(]?(?:{_form('.')[1:-1]}|{_form(',')[1:-1]})[%)]?")


def is_numeral(text: str) -> bool:
    """For telling a row of figures from one of words. It takes either decimal mark."""
    return bool(_NUMERAL.fullmatch(re.sub(_CURRENCY, "", text).strip()))


def is_dash(text: pl.Series) -> pl.Series:
    return text.str.contains(f"^{_DASH}$").fill_null(False)


def _bare(text: pl.Series) -> tuple[pl.Series, pl.Series]:
    """The digits without their sign, currency and percent sign; and whether each is negative."""
    text = text.str.normalize("NFKC").str.replace(_ACCOUNTING_ZERO, "0")
    text = text.str.replace_all("[\u2212\u2013]", "-").str.replace(_CURRENCY, "")
    text = text.str.replace("%", "", literal=True).str.strip_chars().str.strip_prefix("'")
    signed = text.str.extract(r"^(?:\((.*)\)|-(.*)|(.*)-)$", 0).is_not_null()
    digits = text.str.replace(r"^\((.*)\)$|^[-+](.*)$|^(.*)-$", "${1}${2}${3}").str.strip_chars()
    return digits, signed


def decimal_marks(text: pl.Series, whole_column: bool = False) -> set[str]:
    """The marks that some cell can only be using. With `whole_column`, none unless every cell is a number."""
    digits = _bare(text.drop_nulls())[0]
    point, comma = (digits.str.contains(_form(mark)) for mark in ".,")
    if whole_column and not (point | comma).all():
        return set()
    return {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}


def read_numerals(text: pl.Series, mark: str) -> pl.Series:
    """Null where a cell is not a number with this decimal mark."""
    digits, negative = _bare(text)
    plain = digits.str.replace_all(rf"{_SPACES}|[{',' if mark == '.' else '.'}]", "").str.replace(
        ",", ".", literal=True
    )
    frame = pl.DataFrame(
        {"plain": plain, "fits": digits.str.contains(_form(mark)), "negative": negative, "percent": is_percent(text)}
    )
    # An exponent makes 5.5% the very same number as 0.055.
    number = pl.when("percent").then(pl.col("plain") + "e-2").otherwise("plain").cast(pl.Float64, strict=False)
    return frame.select(pl.when("fits").then(pl.when("negative").then(-number).otherwise(number))).to_series()


def is_percent(text: pl.Series) -> pl.Series:
    return text.str.contains("[%\uff05]")


def currencies(text: pl.Series) -> list[str]:
    return sorted(text.str.extract(f"({_CURRENCY})").drop_nulls().unique())
