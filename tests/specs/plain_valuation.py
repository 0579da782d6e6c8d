"""The valuation starter as a plain loop over policies and calendar months. It uses nothing of Thiele."""

import datetime
from collections import defaultdict
from functools import cache

import numpy as np
import openpyxl
from pymort import MortXML

PAYMENTS_A_YEAR = {"Annual": 1, "Half-yearly": 2, "Quarterly": 4, "Monthly": 12}
TABLES = {("M", "N"): 3265, ("F", "N"): 3266, ("M", "S"): 3267, ("F", "S"): 3268}
NO_STRESS = dict.fromkeys(["Mortality", "Lapses", "Expenses", "Inflation", "Interest"], 0)


def rows(path, sheet):
    headers, *body = openpyxl.load_workbook(path, read_only=True)[sheet].iter_rows(min_row=3, values_only=True)
    return [dict(zip(headers, row, strict=True)) for row in body]


def month_of(day):
    return 12 * day.year + day.month - 1


@cache
def vbt(sex, smoker):
    return [dict(table.Values["vals"].items()) for table in MortXML.from_id(TABLES[sex, smoker]).Tables]


def book(folder):
    """The active policies by number, with their riders added in."""
    riders = defaultdict(list)
    for rider in rows(folder / "extract.xlsx", "Riders"):
        riders[rider["Policy No"]].append(rider)
    policies = {row["Policy No"]: row for row in rows(folder / "extract.xlsx", "Policies") if row["Status"] == "Active"}
    for number, row in policies.items():
        born, issued = row["Date of Birth"], row["Issue Date"]
        months_old = month_of(issued) - month_of(born)
        is_month_end = (issued + datetime.timedelta(1)).day == 1
        row["age"] = (months_old - (issued.day < born.day and not is_month_end) + 6) // 12
        row["face"] = row["Sum Assured"] + sum(rider["Rider Face"] for rider in riders[number])
        row["premium"] = row["Annual Premium"] + sum(rider["Rider Premium"] for rider in riders[number])
    return policies


class Basis:
    def __init__(self, folder, date, stress=NO_STRESS, statutory=False):
        path = folder / "assumptions.xlsx"
        self.opening, self.statutory = month_of(date) + 1, statutory
        self.stress = {name: value or 0 for name, value in stress.items()}
        self.plans = {row["Plan"]: row for row in rows(path, "Plans")}
        self.lapses, self.improvements = rows(path, "Lapses"), rows(path, "Improvement")
        terms, rates = zip(*(row.values() for row in rows(path, "Spot curve")), strict=True)
        times = np.arange(500) / 12
        self.factors = ((1 + np.interp(times, terms, rates) + self.stress["Interest"]) ** -times).tolist()

    def discount(self, month):
        """From the start of a month to the valuation date."""
        return 1.035 ** ((self.opening - month) / 12) if self.statutory else self.factors[month - self.opening]

    def monthly_rates(self, policy, policy_year, calendar_year):
        select, ultimate = vbt(policy["Sex"], policy["Smoker"])
        age = policy["age"] + policy_year - 1
        death, lapse = select[policy["age"], policy_year] if policy_year <= 25 else ultimate[age], 0
        if not self.statutory:
            improvement = [row for row in self.improvements if row["From age"] <= age][-1][policy["Sex"]]
            death *= self.plans[policy["Plan"]]["Share of VBT"] * (1 - improvement) ** (calendar_year - 2015)
            lapse = self.lapses[min(policy_year, len(self.lapses)) - 1][policy["Plan"]] * (1 + self.stress["Lapses"])
        death = (death * (policy["Rating"] or 1) + (policy["Flat Extra"] or 0) / 1000) * (1 + self.stress["Mortality"])
        return 1 - (1 - death) ** (1 / 12), 1 - (1 - lapse) ** (1 / 12)

    def project(self, policy, first):
        """For one policy in force as month `first` starts: each month's premiums, costs at its start, and claims."""
        issued, plan, alive = month_of(policy["Issue Date"]), self.plans[policy["Plan"]], 1.0
        payments = PAYMENTS_A_YEAR[policy["Premium Mode"]]
        for month in range(first, issued + 12 * policy["Term"]):
            if month == first or month % 12 == 0 or (month - issued) % 12 == 0:
                death, lapse = self.monthly_rates(policy, (month - issued) // 12 + 1, month // 12)
            premium = policy["premium"] / payments * alive if (month - issued) % (12 // payments) == 0 else 0
            inflated = (1.025 + self.stress["Inflation"]) ** (month // 12 - 2026)
            expense = plan["Yearly expense"] * (1 + self.stress["Expenses"]) / 12 * inflated * alive
            yield month, premium, expense + plan["Renewal commission"] * premium, policy["face"] * death * alive
            alive *= (1 - death) * (1 - lapse)

    def value(self, flows, month):
        """Of the outgo less the income from a month on, as that month starts."""
        return sum(
            (costs - premium) * self.discount(each) + claims * self.discount(each + 1)
            for each, premium, costs, claims in flows
            if each >= month
        ) / self.discount(month)

    def liability(self, policy, month=None):
        return self.value(self.project(policy, month or self.opening), month or self.opening)

    def net_premium_reserve(self, policy):
        def values(first):
            flows = list(self.project(policy, first))
            premiums = sum(premium * self.discount(month) for month, premium, _, _ in flows)
            return sum(claims * self.discount(month + 1) for month, _, _, claims in flows), premiums

        all_claims, all_premiums = values(month_of(policy["Issue Date"]))
        claims, premiums = values(self.opening)
        return max(claims - all_claims / all_premiums * premiums, 0)
