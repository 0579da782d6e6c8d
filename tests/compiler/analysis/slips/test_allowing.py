"""The comment that silences one warning in one place."""

import re
from typing import get_args

from tests.helpers import ROOT
from thiele.dsl.allowances import WarningName


def test_a_comment_allows_one_warning_on_one_line(holds_to_marks):
    holds_to_marks("""
        timeline monthly for 2 years
        margin idle { unread += 1 }
        unread = 1
        product term {
          decrement deaths rate 1% per year
          outgo a = 1 at end  # allow: not-proportional
          outgo b = 1 at end  # slip: not-proportional
          # allow: unused-flow, not-proportional  The whole office's rent.
          outgo c = 1 at end
          outgo d = 1 at end  # slip: not-proportional
          outgo e = 1 at end  # allow: rate-scaled  # slip: not-proportional
          outgo f = (if t < 0 then error("# allow: not-proportional") else 1) at end  # slip: not-proportional
          outgo g = 1 at end  # the rent  #allow:not-proportional
        }
        result x = 1 under idle  # allow: idle-margin
        result y = 1 under idle  # slip: idle-margin
    """)


def test_an_unknown_name_is_pointed_out(warnings_of):
    misspelt, missing = warnings_of("result x = 1  # allow: unused-flows\n# allow:")
    assert misspelt.message == "no warning is named 'unused-flows', so this comment allows nothing"
    assert misspelt.notes == ("did you mean 'unused-flow'?",)
    assert missing.span.line == 2


def test_the_docs_list_every_name():
    page = (ROOT / "docs" / "warnings.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^\| `([a-z]+(?:-[a-z]+)+|undivided)` \|", page, re.M)) == sorted(get_args(WarningName))
