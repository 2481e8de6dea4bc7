"""(15) and (16): which step holds in which period, and the time that its switching takes."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np
from pyomo.environ import ConcreteModel

from restoration_agent.planner.model.data import Data, family


def _still_to_come(model: ConcreteModel, step: int, period: int) -> Any:
    return sum(model.k[period, earlier] for earlier in range(step))


def time_mapping(model: ConcreteModel, data: Data) -> None:
    """(15). A step starts with a period, and later than the step before; an unused one starts at the end."""
    add, problem = family(model, "time_mapping"), data.problem
    start_s, lengths_s = (
        problem.periods.start_s.tolist(),
        (problem.periods.end_s - problem.periods.start_s).tolist(),
    )
    big_s = data.grid.end_s - start_s[0]
    for period in data.periods:
        add(sum(model.k[period, step] for step in data.all_steps) == 1)
    for period, step in product(data.periods, data.steps):
        add(model.start_s[step] <= start_s[period] + big_s * (1 - model.k[period, step]))
        add(
            start_s[period] + lengths_s[period]
            <= model.start_s[step] + big_s * (1 - model.k[period, step - 1])
        )
        if step > 1:
            add(
                _still_to_come(model, step, period)
                >= (_still_to_come(model, step - 1, period - 1) if period else 1)
            )
    for step in data.steps:
        add(
            model.start_s[step]
            == start_s[0] + sum(lengths_s[t] * _still_to_come(model, step, t) for t in data.periods)
        )


def step_times(model: ConcreteModel, data: Data) -> None:
    """(16). Manual work is done before the step's first period, remote work by the end of that period."""
    add, problem, rules = family(model, "step_times"), data.problem, data.grid.switching
    due_s = {switch: time_s for switch, time_s in problem.due_s.items() if switch in data.switches}
    manual = [switch for switch in data.switches if data.grid.manual[switch] and switch not in due_s]
    remote = [switch for switch in data.switches if not data.grid.manual[switch]]
    later_s = np.diff(problem.periods.end_s).tolist()
    for step in data.steps:
        since_s = model.start_s[step - 1] if step > 1 else int(problem.periods.start_s[0])
        add(sum(model.moved[switch, step] for switch in manual) <= rules.crews * model.crew_rounds[step])
        add(since_s + rules.manual_seconds * model.crew_rounds[step] <= model.start_s[step])
        for switch, time_s in due_s.items():
            add(time_s * model.moved[switch, step] <= model.start_s[step])
        first_end_s = int(problem.periods.end_s[0]) + sum(
            s * _still_to_come(model, step, t) for t, s in enumerate(later_s)
        )
        add(
            since_s + rules.remote_seconds * sum(model.moved[switch, step] for switch in remote)
            <= first_end_s
        )


def status_by_period(model: ConcreteModel, data: Data) -> None:
    """The paper's terms X + 1 - K and X - 1 + K, stated once here for all of (17) to (29)."""
    add = family(model, "status_by_period")
    for by_period, by_step, elements in (
        (model.x_t, model.x, data.regions),
        (model.y_t, model.y, data.links),
    ):
        for element, period, step in product(elements, data.periods, data.all_steps):
            add(by_period[element, period] <= by_step[element, step] + 1 - model.k[period, step])
            add(by_period[element, period] >= by_step[element, step] - 1 + model.k[period, step])
