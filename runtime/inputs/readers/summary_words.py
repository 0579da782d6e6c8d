"""The words that label a total, an average or a trailer record."""

import re
from typing import Literal, NamedTuple

_ENGLISH_TOTAL = r"^(?:(?:grand|sub)[ -]?)?(?:totals?|sum)\b|\btotals?:?$"
_TOTALS = (
    "(?:grand|sub|sous)?[ -]?(?:totals?|totale|totali|totales|totaux|totais|totaal|totalt)|sum|overall"
    "|(?:gesamt|zwischen|end|del)?(?:summe|summa)|gesamt(?:ergebnis|bestand)?|insgesamt|zusammen|eindtotaal|somme|somma"
    "|soma|suma|ensemble|i alt|yhteensä|razem|ogółem|łącznie|celkem|spolu|součet|összesen|ukupno|skupaj|kokku|iš viso"
    "|(?:genel |ara )?toplam|jumlah|tổng(?: cộng)?|итого?|всего|разом|усього|общо|σύνολο|المجموع|الإجمالي|סה.?כ|कुल|योग"
    "|รวม|[合总總総小共累][计計]|总和|总数|합 ?계|총 ?계|소 ?계|총합계"
)
_STATISTICS = (
    "(?:weighted )?(?:averages?|avg|mean)|median|minimum|maximum|std\\.? ?dev|count|durchschnitt|mittelwert|anzahl"
    "|moyenne|promedio|m[eé]dia|gemiddelde?|genomsnitt|gennemsnit|gjennomsnitt|keskiarvo|średnia|průměr|átlag|ortalama"
    "|среднее|平均[值値]?|평균"
)
_TRAILERS = r"(?:trailer|trlr?|tlr|footer|eof|hdr)\d*|end of (?:file|data|report)|(?:record|row) ?count|records|control"
_ALSO_NAMES = "sum|summa|s[ou]ma|somm[ae]|ensemble|media|mean|count|control|records|trlr?|tlr|hdr|minimum|maximum"
_WORD = f"(?:{_TOTALS}|{_STATISTICS}|{_TRAILERS})"
_BESIDE = r"(?:grand|all|general|général|generale|geral|portfolio|policies|records?|rows|[\W\d_])*"

MAY_BE_LABEL = (
    rf"(?i)^[*#=( ]*{_WORD}(?:$|[ :.(*=_/-])| (?:totals?|ergebnis|summe|totaal|average|汇总|集計):?$|{_ENGLISH_TOTAL}"
)

_ROWS = "(?:rows?|records?|policies|contracts)"
_COUNT = r"(?<![\d.,/-])(\d{1,3}(?:,\d{3}){1,3}|\d{1,12})(?![.,/-]?\d)"
_STATED_COUNT = re.compile(
    rf"(?:total\W*)?{_COUNT} {_ROWS}(?: affected| selected| returned| exported| listed)?"
    rf"|(?:(?:total |number of |no\.? of )+{_ROWS}|(?:record|row|policy) count|{_ROWS}(?= ?[:=]))[ :=]+{_COUNT}",
    re.I,
)


class SummaryLabel(NamedTuple):
    kind: Literal["total", "statistic", "trailer"]
    is_bare: bool
    """Whether it says nothing else, as `Total` does and `Total disability` does not."""
    is_plain_total: bool
    """Whether it has the English word, which is seldom anything else."""
    may_be_name: bool
    """Whether a person, a plan or a group could as well be called so."""


def read_label(text: str) -> SummaryLabel:
    """Of a cell that matches `MAY_BE_LABEL`."""
    is_bare = bool(re.fullmatch(f"{_BESIDE}{_WORD}{_BESIDE}", text[:60], re.I))
    is_plain_total = bool(re.search(_ENGLISH_TOTAL, text, re.I))
    may_be_name = not is_bare or bool(re.fullmatch(_ALSO_NAMES, text, re.I))
    if not is_plain_total and re.search(rf"\b(?:{_STATISTICS})\b", text, re.I):
        return SummaryLabel("statistic", is_bare, False, may_be_name)
    is_trailer = not is_plain_total and re.search(rf"\b(?:{_TRAILERS})\b", text, re.I)
    return SummaryLabel("trailer" if is_trailer else "total", is_bare, is_plain_total, may_be_name)


def stated_count(text: str, alone: bool = False) -> int | None:
    """As in `Total (1,500 policies)` or `Record count: 1500`. With `alone`, the text must say nothing else."""
    match = _STATED_COUNT.fullmatch(text[:80].strip("()*#. ")) if alone else _STATED_COUNT.search(text[:80])
    return int((match[1] or match[2]).replace(",", "")) if match else None
