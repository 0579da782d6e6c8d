"""Makes up the workbooks of the valuation starter: python -m tests.specs.valuation_data"""

import datetime
import math
import random

import xlsxwriter

from tests.helpers import ROOT

FOLDER = ROOT / "specs" / "starters" / "valuation"
OPENING, CLOSING = datetime.date(2026, 9, 30), datetime.date(2026, 12, 31)
PLANS = {"T10": 10, "T20": 20, "T30": 30}
MODES = ["Annual", "Annual", "Half-yearly", "Quarterly", "Monthly", "Monthly", "Monthly"]
TERMS = [0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30]
SPOT = {
    OPENING: [4.15, 4.05, 3.9, 3.85, 3.9, 4.05, 4.2, 4.45, 4.6, 4.55],
    CLOSING: [3.9, 3.8, 3.7, 3.7, 3.8, 3.95, 4.1, 4.35, 4.5, 4.5],
}
STRESSES = [
    ["Mortality +15%", 0.15, None, None, None, None],
    ["Mortality -10%", -0.1, None, None, None, None],
    ["Lapses +50%", None, 0.5, None, None, None],
    ["Lapses -50%", None, -0.5, None, None, None],
    ["Expenses +10%", None, None, 0.1, None, None],
    ["Inflation +1%", None, None, None, 0.01, None],
    ["Interest +1%", None, None, None, None, 0.01],
    ["Interest -1%", None, None, None, None, -0.01],
    ["Stagflation", None, 0.2, 0.05, 0.02, 0.015],
    ["All adverse", 0.15, -0.5, 0.1, 0.01, -0.01],
]


def years_on(day, years):
    return day.replace(year=day.year + years, day=min(day.day, 28) if day.month == 2 else day.day)


def policy(draw, latest, days):
    plan = draw.choice(["T10", "T20", "T20", "T30"])
    issued = latest - datetime.timedelta(draw.randrange(days or 365 * min(PLANS[plan], 26)))
    age, sex, smoker = draw.randint(25, 55), draw.choice("MF"), draw.choice("NNNNNS")
    face = 50_000 * draw.choice([2, 2, 3, 4, 5, 5, 6, 10, 10, 15, 20])
    rating = draw.choice([None] * 15 + [1.5, 1.75, 2])
    flat_extra = draw.choice([None] * 24 + [2.5, 5])
    rate = 0.3 + 0.42 * math.exp(0.085 * (age + 0.6 * PLANS[plan] - 40))
    rate *= (0.8 if sex == "F" else 1) * (2.4 if smoker == "S" else 1) * (rating or 1)
    rate = (rate + (flat_extra or 0)) / 1_000
    row = {
        "Policy No": None,
        "Status": "Active",
        "Plan": plan,
        "Sex": sex,
        "Smoker": smoker,
        "Date of Birth": issued - datetime.timedelta(365 * age + draw.randrange(365)),
        "Issue Date": issued,
        "Term": PLANS[plan],
        "Sum Assured": face,
        "Annual Premium": round(60 + rate * face, 2),
        "Premium Mode": draw.choice(MODES),
        "Rating": rating,
        "Flat Extra": flat_extra,
    }
    kinds = draw.sample(["Term top-up", "Family income"], draw.choice([0] * 7 + [1, 1, 2]))
    amounts = [25_000 * draw.randint(1, 4) for _ in kinds]
    return row, [[row["Policy No"], k, each, round(rate * each, 2)] for k, each in zip(kinds, amounts, strict=True)]


def ended(row, status):
    """An office's system clears some fields of a policy that has ended."""
    return row | {"Status": status, "Annual Premium": None, "Premium Mode": None}


def books():
    draw = random.Random(2026)
    old = sorted((policy(draw, OPENING, 0) for _ in range(600)), key=lambda each: each[0]["Issue Date"])
    new = sorted((policy(draw, CLOSING, 92) for _ in range(14)), key=lambda each: each[0]["Issue Date"])
    for number, (row, riders) in enumerate([*old, *new], start=100_001):
        row["Policy No"] = f"TL{number}"
        for rider in riders:
            rider[0] = row["Policy No"]
    opening = [
        (ended(row, draw.choice(["Lapsed"] * 9 + ["Death"])) if draw.random() < 0.08 else row, riders)
        for row, riders in old
    ]

    def later(row):
        chance = draw.random()
        if row["Status"] != "Active":
            return row
        if years_on(row["Issue Date"], row["Term"]) <= CLOSING:
            return ended(row, "Expired")
        if chance < 0.018:
            return ended(row, "Lapsed" if chance > 0.002 else "Death")
        if chance > 0.99:
            return row | {"Sum Assured": row["Sum Assured"] // 2, "Annual Premium": round(row["Annual Premium"] * 0.55)}
        return row

    return {OPENING: opening, CLOSING: [*((later(row), riders) for row, riders in opening), *new]}


def assumptions(day):
    lapses = [[0.1, 0.08, 0.07], [0.08, 0.07, 0.06], [0.07, 0.06, 0.05], [0.06, 0.05, 0.045], [0.06, 0.045, 0.04]]
    lapses.append([0.05, 0.04, 0.035] if day == OPENING else [0.05, 0.035, 0.03])
    expense = 60 if day == OPENING else 62
    return {
        "Spot curve": [["Term (years)", "Spot rate"], *([t, r / 100] for t, r in zip(TERMS, SPOT[day], strict=True))],
        "Improvement": [["From age", "M", "F"], [18, 0.005, 0.005], [45, 0.0125, 0.01], [65, 0.01, 0.009]],
        "Lapses": [["Policy year", *PLANS], *([year, *rates] for year, rates in enumerate(lapses, start=1))],
        "Plans": [
            ["Plan", "Share of VBT", "Yearly expense", "Renewal commission"],
            *([plan, share, expense, 0.025] for plan, share in zip(PLANS, (1.0, 0.95, 0.92), strict=True)),
        ],
        "Stresses": [["Stress", "Mortality", "Lapses", "Expenses", "Inflation", "Interest"], *STRESSES],
    }


def extract(book):
    return {
        "Policies": [list(book[0][0]), *(list(row.values()) for row, _ in book)],
        "Riders": [["Policy No", "Rider", "Rider Face", "Rider Premium"], *(row for _, rows in book for row in rows)],
    }


def number_format(header):
    if "Date" in header:
        return "yyyy-mm-dd"
    if header.endswith("Premium"):
        return "#,##0.00"
    if header in ("Sum Assured", "Rider Face"):
        return "#,##0"
    is_plain = header in ("Term", "Term (years)", "From age", "Policy year", "Yearly expense", "Flat Extra")
    return "General" if is_plain else "0%" if header == "Rating" else "0.00%"


def save(path, day, title, sheets):
    with xlsxwriter.Workbook(path) as book:
        book.set_properties({"created": datetime.datetime(day.year, day.month, day.day)})
        bold = book.add_format({"bold": True})
        for name, (headers, *rows) in sheets.items():
            sheet, formats = (
                book.add_worksheet(name),
                [book.add_format({"num_format": number_format(h)}) for h in headers],
            )
            sheet.write(0, 0, f"{title} at {day.day} {day:%B %Y} (made up)", bold)
            sheet.write_row(2, 0, headers, bold)
            sheet.freeze_panes(3, 0)
            sheet.set_column(0, len(headers) - 1, 18)
            for number, row in enumerate(rows, start=3):
                for place, cell in ((place, cell) for place, cell in enumerate(row) if cell is not None):
                    sheet.write(number, place, cell, None if isinstance(cell, str) else formats[place])


if __name__ == "__main__":
    for day, book in books().items():
        folder = FOLDER if day == CLOSING else FOLDER / "last_quarter"
        save(folder / "extract.xlsx", day, "Extract", extract(book))
        save(folder / "assumptions.xlsx", day, "Assumptions", assumptions(day))
    text = (FOLDER / "model.thiele").read_text(encoding="utf-8")
    (FOLDER / "last_quarter" / "model.thiele").write_text(text.replace(str(CLOSING), str(OPENING)), encoding="utf-8")
