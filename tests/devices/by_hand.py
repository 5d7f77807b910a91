"""A second statement of a site's best plan, which shares no code with the planners.

It has absolute levels, a DC side, and a variable for each job's own power, and it tries every start
of each block in turn.
"""

from collections import defaultdict
from itertools import product

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import dok_array


class Lp:
    def __init__(self):
        self.cost, self.bounds, self.rows = [], [], []

    def new(self, cost=0.0, low=0.0, high=None):
        self.cost.append(cost)
        self.bounds.append((low, high))
        return len(self.cost) - 1

    def equal(self, terms, side):
        self.rows.append((terms, side))

    def least(self, fixed):
        matrix = dok_array((len(self.rows), len(self.cost)))
        for row, (terms, _) in enumerate(self.rows):
            for variable, coefficient in terms.items():
                matrix[row, variable] = coefficient
        matrix, sides = matrix.tocsr(), [side for _, side in self.rows]
        found = []
        for values in fixed:
            bounds = [(values[x],) * 2 if x in values else own for x, own in enumerate(self.bounds)]
            result = linprog(self.cost, A_eq=matrix, b_eq=sides, bounds=bounds)
            found += [result.fun] * result.success
        return min(found)


def best_reward(scenario):
    site, [record] = scenario.site, scenario.timelines["test"].records
    lp, hours, steps = Lp(), site.step_hours, len(record.times)
    ac_use, dc_use = defaultdict(dict), defaultdict(dict)  # by step
    constant = 0.0

    for battery in site.batteries:
        level = lp.new(low=battery.initial_kwh, high=battery.initial_kwh)
        for t in range(steps):
            into, out = lp.new(high=battery.max_kw), lp.new(high=battery.max_kw)
            before, level = level, lp.new(high=battery.capacity_kwh)
            gains = {into: hours * battery.charge_efficiency}
            gains[out] = -hours / battery.discharge_efficiency
            lp.equal({before: 1, level: -1} | gains, 0)
            dc_use[t] |= {into: 1, out: -1}
        lp.cost[level] -= battery.end_value
        constant += battery.end_value * battery.initial_kwh

    for name, store in site.heat_stores.items():
        level = lp.new(low=store.initial_kwh, high=store.initial_kwh)
        for t, (draw_kw, cop) in enumerate(record.heat[name]):
            power, missed = lp.new(high=store.max_kw), lp.new(store.shortfall_price)
            before, level = level, lp.new(high=store.capacity_kwh)
            kept = (1 - store.loss_per_hour) ** hours
            lp.equal({before: kept, power: cop * hours, missed: 1, level: -1}, draw_kw * hours)
            ac_use[t][power] = 1
        lp.cost[level] -= store.end_value
        constant += store.end_value * store.initial_kwh

    choices = []
    for stay in range(len(record.stays.outlet) if record.stays else 0):
        job = record.stays[np.array(stay)].jobs
        powers = []
        for t in range(job.first_step, job.last_step + 1):
            powers.append(lp.new(high=job.max_kw))
            ac_use[t][powers[-1]] = 1
        unmet = lp.new(site.penalty.linear)
        lp.equal(dict.fromkeys(powers, hours * job.efficiency) | {unmet: 1}, job.demand_kwh)
        if record.stays.outlet[stay] in site.block_ports:
            whole, rest = divmod(job.demand_kwh / hours, job.max_kw)
            block = [job.max_kw] * int(whole) + [rest] + [0] * len(powers)
            starts = range(len(powers) - int(whole))
            choices.append([dict(zip(powers, [0] * x + block, strict=False)) for x in starts])

    limit_kw = site.inverter_kw or 1e6
    peak = lp.new(2.0 * site.demand_charge)
    for t, (import_price, export_price) in enumerate(record.prices[:steps]):
        solar, inverted = lp.new(high=record.solar_kw[t]), lp.new(low=-limit_kw, high=limit_kw)
        bought = lp.new(import_price * hours, high=site.grid.import_limit_kw)
        sold = lp.new(-export_price * hours)
        lp.equal(dc_use[t] | {inverted: 1, solar: -1}, 0)
        lp.equal(ac_use[t] | {sold: 1, bought: -1, inverted: -1}, -record.fixed_load_kw[t])
        lp.equal({bought: 1, lp.new(): 1, peak: -1}, 0)

    fixed = ({x: kw for one in picked for x, kw in one.items()} for picked in product(*choices))
    return -lp.least(fixed) - constant
