"""Reads the tables of a report back, as a person would see them."""

import html
import re


def _text(markup):
    return html.unescape(re.sub(r"<[^>]*>", "", markup))


def tables_in(page):
    """The rows under each heading, as text."""
    found = {}
    for title, body in re.findall(r"<h[23]>(.*?)</h[23]>(.*?)(?=<h[23]>|\Z)", page, re.S):
        for row in re.findall(r"<tr[^>]*>(.*?)</tr>", body, re.S):
            found.setdefault(_text(title), []).append(list(map(_text, re.findall(r"<t[dh][^>]*>(.*?)</t[dh]>", row))))
    return found


def sections_in(page):
    return re.findall(r"<h2>(.*?)</h2>", page)


def row_of(sheet, label):
    """The filled cells after the first that holds this label."""
    row = next(row for row in sheet.iter_rows() if row[0].value == label)
    return [cell for cell in row[1:] if cell.value not in (None, "")]


def values_of(sheet, label):
    return [cell.value for cell in row_of(sheet, label)]
