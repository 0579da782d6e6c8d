from thiele.cli.reports.sentences import in_sentences, silenced


def test_a_warning_keeps_its_place_and_its_remedy_but_not_its_excerpt():
    text = """warning: p.csv has a rate of 8
  --> a b/spec.thiele:12:3
12 |   x = 8
   |   ^
   = did you mean 8%?
   = if it is meant, end the line with: # allow: large-rate"""
    assert in_sentences(text) == "p.csv has a rate of 8 (a b/spec.thiele, line 12). Did you mean 8%?"


def test_a_note_on_rows():
    text = """note: 2 rows left out as a total
   = in.xlsx, sheet 'A', row 9: Total, 2266292.090000007
   = to read a row as data, add: include row 9"""
    said = "2 rows were left out as a total. In in.xlsx, sheet 'A', row 9 reads: Total, 2266292.09."
    assert in_sentences(text) == said


def test_a_silenced_warning():
    said = silenced({"allowed": ["unused-flow at spec.thiele:4:30"]})
    assert said == ["The spec silences the warning 'unused-flow' (spec.thiele, line 4)."]
