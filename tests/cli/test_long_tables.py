from thiele.cli import tables


def test_a_long_table_is_laid_out_as_a_short_one(capsys, monkeypatch):
    given = (["input", "effect of +1%"], [["q[45]", "保険[otherwise]"], ["1.5", "-1,234.5"]], 1, "A footer.")
    tables.print_table(*given)
    short = capsys.readouterr().out
    monkeypatch.setattr(tables, "_MOST_STYLED_ROWS", 1)
    tables.print_table(*given)
    assert capsys.readouterr().out == short
