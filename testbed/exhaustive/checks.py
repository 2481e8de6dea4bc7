"""The planner's claims on one seeded grid, against the search and the referee."""

import math
import tempfile
from dataclasses import asdict
from functools import cached_property
from pathlib import Path

import pandas as pd

import restoration_agent as ra
from testbed.exhaustive.as_study import as_study
from testbed.exhaustive.families import FAMILIES
from testbed.exhaustive.search import COLUMNS, optimum_in_seconds
from testbed.exhaustive.stand_in import fast_flow, start_from
from testbed.referee import play

GAP, ROUNDING, TIME_LIMIT_S = 0.01, 1e-5, 10

SAFE = "the referee finds every second safe"
PREDICTED = "the plan predicts the energy that is played out"
RELIEVED = "a limit that the fault broke is restored without delay"
BOUND = "the bound is at most the optimum"
KEPT = "no bound is withdrawn"
NOT_BELOW = "the objective is at least the slots that the commands leave dark"
NOT_ABOVE = "the objective is at most the energy that is played out"
POSSIBLE = "the objective is at least the generous optimum"
NEAR = "the objective is within 1 % of the optimum"
HONEST = 'where it is not, the status is not "optimal"'


def checks(family, seed, pandapower=False):
    """Whether each claim holds. All must but NEAR, which is counted. One that does not apply is left out."""
    return Case(family, seed, pandapower).checks()


class Case:
    """With two faults, the claims are those of the plan for the second, from what the first has left."""

    def __init__(self, family, seed, pandapower=False):
        make, self.scope = FAMILIES[family]
        self.family, self.grid = family, make(seed)
        self.flow = None if pandapower else fast_flow(self.grid)
        with tempfile.TemporaryDirectory() as folder:
            keys = as_study(self.grid, Path(folder), self.scope)
            self.study = ra.load_study(**keys, time_limit_seconds=TIME_LIMIT_S, gap=GAP)
        self.from_s, self.second = self.grid.faults_s[-1], len(self.grid.faults_s) > 1

    @cached_property
    def result(self):
        return (ra.run if self.second else ra.plan)(self.study)

    @cached_property
    def plan(self):
        return next(plan for plan in self.result.plans if plan.made_s >= self.from_s)

    def after_history(self, commands):
        """Those commands, after what was done before the last fault."""
        if not self.second:
            return commands
        done = self.result.commands.query(f"status == 'done' and done_s < {self.from_s}")
        return pd.DataFrame([*done.to_dict("records"), *commands.to_dict("records")], columns=COLUMNS)

    @cached_property
    def commands(self):
        return self.after_history(pd.DataFrame(map(asdict, self.plan.commands), columns=COLUMNS))

    @cached_property
    def start(self):
        if not self.second:
            return None
        history = self.after_history(pd.DataFrame(columns=COLUMNS))
        played = play(self.study, history, self.flow, until_s=self.from_s + 1)
        return start_from(self.grid, played.after_last_fault)

    def optimum(self, generous=False):
        return optimum_in_seconds(self.grid, generous, self.scope, self.start)

    def checks(self):
        plan, grid = self.plan, self.grid
        found = {KEPT: not any("withdr" in note.lower() for made in self.result.plans for note in made.notes)}
        try:
            played = play(self.study, self.commands, self.flow)
            if self.second:
                play(self.study, self.result.commands, self.flow)
        except AssertionError:
            return found | {SAFE: False}
        played_mwh, best_mwh = played.weighted_mwh(self.from_s), self.optimum().weighted_mwh
        found |= {
            SAFE: True,
            PREDICTED: abs(played_mwh - plan.weighted_ens_mwh) < ROUNDING,
            NOT_BELOW: plan.objective >= played.whole_slots_mwh(self.from_s) - ROUNDING,
            # On slots, shedding takes no time, just as picking up takes none.
            NOT_ABOVE: plan.objective <= played_mwh + played.shed_after_mwh + ROUNDING,
        }
        if self.family == "narrow":  # elsewhere a plan may gain by periods shorter than a slot
            found[POSSIBLE] = plan.objective >= self.optimum(generous=True).weighted_mwh - ROUNDING
        if best_mwh < math.inf:
            found[BOUND] = plan.bound is None or plan.bound <= best_mwh + ROUNDING
            found[NEAR] = plan.objective <= best_mwh / (1 - GAP) + ROUNDING
            if not found[NEAR]:
                found[HONEST] = plan.status != "optimal"
            if played.inherited_s:
                found[RELIEVED] = played.inherited_s <= (len(grid.load_mva) + 2) * grid.remote_s
        return {name: bool(holds) for name, holds in found.items()}
