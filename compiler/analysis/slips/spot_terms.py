"""Warns of a curve of spot rates whose terms are months, where it is read by years."""

import math
import re

from thiele.compiler.analysis.slips.survey import Survey
from thiele.compiler.graph import nodes as nd
from thiele.compiler.graph.nodes import Node
from thiele.compiler.graph.structure import origin
from thiele.compiler.names.catalogue import Catalogue, KeyShape
from thiele.dsl import statements as st
from thiele.dsl.diagnostics import Report, plain_number

_LONGEST_YEARS = 150
"""The last term of the longest published curves."""
_YEARS = re.compile(r"year|yr", re.I)
_MONTHS = re.compile(r"(?<![a-z])(?:months?|mths?)(?![a-z])", re.I)


def warn_of_spot_terms(survey: Survey, catalogue: Catalogue, report: Report) -> None:
    for name in (name for name, unit in survey.units.items() if unit == "spot"):
        statement = survey.names.entries[name].statement
        if not isinstance(statement, st.KeyedTable) or len(statement.keys) != 1:
            continue
        (header,) = statement.headers if isinstance(statement, st.FileTable) else statement.keys
        why = _why_months(catalogue.shapes[name].keys[0], header)
        if why and any(_reads_by_years(node, name) for node in survey.graph.nodes()):
            report.warn(
                f"the terms of '{name}' seem to be months, but it is read by years",
                statement.span,
                why,
                "give the terms in years, as 0.5 for six months",
                name="time-units",
            )


def _why_months(key: KeyShape, header: str) -> str | None:
    numbers = [term for term in key.values or () if not isinstance(term, str)]
    terms = [term for term in numbers or key.ends or () if math.isfinite(term)]
    if _MONTHS.search(header) and not _YEARS.search(header):
        return f"they are headed '{header}'"
    if terms and _LONGEST_YEARS < terms[-1] <= 12 * _LONGEST_YEARS:
        return f"they run to {plain_number(terms[-1])}"
    return "each is a multiple of 12" if len(terms) > 3 and not any(term % 12 for term in terms) else None


def _reads_by_years(node: Node, table: str) -> bool:
    """The library's curves are all by years."""
    if not isinstance(node.op, nd.Lookup | nd.DerivedLookup | nd.Inside) or node.op.table != table:
        return False
    return node.span.source.is_library or origin(node.args[-1]).op in (nd.Leaf.TIME, nd.Leaf.YEAR)
