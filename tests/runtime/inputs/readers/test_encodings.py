import gzip

import pytest

from tests.helpers import error_of

LABELS = [("gbk", "定期"), ("cp1251", "Срочный"), ("cp949", "종신보험"), ("cp1250", "mężczyzna"), ("big5", "終身")]


@pytest.mark.parametrize(("page", "label"), LABELS)
def test_a_code_page_is_read_as_stated_and_suspected_if_not(points, page, label):
    data = f"id,plan\nA,{label}\n".encode(page)
    read = points(data, "plan: text", f'encoding "{page}"')
    assert (read["plan"], read.said) == ([label], "")
    assert f"with encoding \"{page}\" it reads '{label}'" in points(data, "plan: text").said
    assert f'with encoding "{page}"' in error_of(lambda: points(data, f'plan: "{label}" | "other"'))


def test_western_text_raises_no_doubt(points):
    names = ["Müller", "São João", "Œuvre d\u2019été", "Größe", "€", "ação", "Väärä", "£5 plan"]
    read = points("\n".join(["plan", *names]).encode("cp1252"), "plan: text")
    assert (read["plan"], read.said) == (names, "")


def test_a_column_that_is_not_read_may_be_in_any_code_page(points):
    assert points("name,face\n定期,1".encode("gbk")).said == ""


def test_the_specs_headers_show_the_code_page(table):
    read = table("生命表\u3000（男）,\nage,死亡率\n40,0.0011\n41,0.0012".encode("cp932"), "age", 'column "死亡率"')  # noqa: RUF001
    assert read.at(41) == 0.0012
    assert 'encoding "cp932"' in read.said


def test_bytes_that_fit_no_encoding_are_placed(points):
    data = "id,face\nA,1\n女,2".encode("cp932")
    assert "line 3 is not text in UTF-8" in error_of(lambda: points(data))
    assert 'line 3 is not text in encoding "ascii"' in error_of(lambda: points(data, options='encoding "ascii"'))


def test_an_encoding_that_the_file_belies(points):
    text = "plan\nCafé"
    assert "marked as Unicode" in error_of(lambda: points(text.encode("utf-8-sig"), "plan: text", 'encoding "gbk"'))
    assert "looks like UTF-8" in points(text, "plan: text", 'encoding "cp1252"').said
    for page, stated in (("utf-8-sig", "utf-8"), ("utf-16", "utf-16-le"), ("utf-16-be", "utf-16-be")):
        assert points(text.encode(page), "plan: text", f'encoding "{stated}"')["plan"] == ["Café"]


@pytest.mark.parametrize("name", ["klingon", "base64", "unicode_escape", ""])
def test_an_unknown_encoding(points, name):
    assert "there is no encoding" in error_of(lambda: points("face\n1", options=f'encoding "{name}"'))


@pytest.mark.parametrize(
    "text",
    [
        "plan,face\nAnn\0,100\nBob,250\n",
        f"plan,face\nAnn{chr(0) * 90},100\nBob{chr(0) * 90},250\n",
        'plan,face\n"Ann"\0,100\nBob,250\n' + "\0" * 500,
        "plan,face\r\nAnn,100\r\nBob,250\r\n\x1a",
        "plan,face\nAnn,100\n\x1aBob,250\x1a\0\0",
    ],
)
def test_padding_and_end_marks(points, text):
    read = points(text, "plan: text, face: number")
    assert (read["plan"], read["face"], read.said) == (["Ann", "Bob"], [100, 250], "")


def test_a_nul_inside_a_value_is_damage(points):
    assert "line 3 has a NUL" in error_of(lambda: points("face\n5\n1\x00000"))


def test_a_compressed_file_is_not_unpacked(points):
    assert "is compressed" in error_of(lambda: points(gzip.compress(b"face\n1\n")))


def test_a_polish_capital_that_reads_as_a_pound_sign(points):
    assert "another code page" in points("town,face\nŁódź,1".encode("cp1250"), "town: text").said
