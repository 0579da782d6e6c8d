"""BasicTerm_ME in heavylight, in its mode that frees each step's arrays, which is its fastest."""

import numpy as np
from heavylight import LightModel

from benchmarks.basic_term.arrays import MONTHS, read


class Term(LightModel):
    def __init__(self, columns, mortality, spot_rates):
        super().__init__(agg_function=None)
        self.Use(columns)
        self.mortality, self.spot_rates, self.present_value = mortality, spot_rates, 0.0

    def Use(self, columns):
        self.age, self.term, self.count, self.face, self.elapsed, self.premium = columns

    def months(self, t):
        return self.elapsed + t

    def duration(self, t):
        return np.maximum(self.months(t) // 12, 0)

    def in_force(self, t):
        carried = self.survivors(t - 1) if t else self.count * (self.elapsed > 0)
        return np.where(self.months(t) == 0, self.count, carried) * (self.months(t) < 12 * self.term)

    def deaths(self, t):
        rate = self.mortality[self.age + self.duration(t), np.minimum(self.duration(t), 5)]
        return self.in_force(t) * (1 - (1 - rate) ** (1 / 12))

    def survivors(self, t):
        return (self.in_force(t) - self.deaths(t)) * (1 - np.maximum(0.1 - 0.02 * self.duration(t), 0.02)) ** (1 / 12)

    def discounted(self, t):
        each = self.premium * (self.duration(t) > 0) - 300 * (self.months(t) == 0) - 5 * 1.01 ** (t / 12)
        flow = np.sum(each * self.in_force(t) - self.face * self.deaths(t))
        self.present_value += flow * (1 + self.spot_rates[t // 12]) ** (-t / 12)
        return flow


def valuation(folder, policies):
    columns, mortality, spot_rates = read(folder, policies)
    model = Term([column[:1] for column in columns], mortality, spot_rates)
    model.RunModel(MONTHS - 1)
    model.Use(columns)

    def value():
        model.present_value = 0.0
        model.RunOptimized()
        return [model.present_value]

    return value
