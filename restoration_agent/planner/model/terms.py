"""What the families of constraints share: statuses that may be constants, and their products."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from math import prod
from typing import Any

from pyomo.environ import ConcreteModel, Constraint, ConstraintList, is_fixed, value

from restoration_agent.planner.model.data import BEFORE, Data
from restoration_agent.planner.problem.area import HEALTHY
from restoration_agent.planner.problem.grid import NO_FORMER


def family(model: ConcreteModel, name: str) -> Callable[[Any], None]:
    """Adds an empty list of constraints, and returns the function that fills it."""
    model.add_component(name, constraints := ConstraintList())

    def add(relation: Any) -> None:
        if relation is not True:
            constraints.add(Constraint.Infeasible if relation is False else relation)

    return add


def live_in_step(model: ConcreteModel, region: int, step: int) -> Any:
    return model.x[region, step] if region >= 0 else int(region == HEALTHY)


def live_in_period(model: ConcreteModel, region: int, period: int) -> Any:
    return model.x_t[region, period] if region >= 0 else int(region == HEALTHY)


def supplied_from(model: ConcreteModel, data: Data, region: int, source: int, period: int) -> Any:
    """`source` is a forming unit's switch, or NO_FORMER for the grid."""
    if region < 0:
        return int(region == HEALTHY and source == NO_FORMER)
    if period == BEFORE:
        return int(data.first_source[region] == source)
    if source != NO_FORMER:
        return model.island[region, source, period]
    return model.x_t[region, period] - sum(model.island[region, former, period] for former in data.formers)


def running(model: ConcreteModel, data: Data, unit: int, period: int) -> Any:
    """L for any unit."""
    if period == BEFORE:
        return int(data.problem.supplied[unit])
    return model.on[unit, period] if data.problem.waiting[unit] else int(data.problem.on_anyway[unit, period])


def all_of(model: ConcreteModel, statuses: Iterable[Any]) -> Any:
    """The product of terms that are 0 or 1, by linear constraints."""
    statuses = list(statuses)
    if any(is_fixed(status) and not value(status) for status in statuses):
        return 0
    statuses = [status for status in statuses if not is_fixed(status)]
    if len(statuses) < 2:
        return statuses[0] if statuses else 1
    product = model.product.add()
    for status in statuses:
        model.products.add(product <= status)
    model.products.add(product >= sum(statuses) - len(statuses) + 1)
    model.follows.append((product, lambda: prod(map(value, statuses))))
    return product


def named(model: ConcreteModel, expression: Any) -> Any:
    """A variable equal to it, since solvers recognise a cone only among plain variables."""
    variable = model.term.add()
    model.terms.add(variable == expression)
    model.follows.append((variable, lambda: value(expression)))
    return variable


def at_least(model: ConcreteModel, expressions: Iterable[Any]) -> Any:
    """A variable, never negative, that an objective presses down to the largest of these."""
    variable, expressions = model.operations.add(), list(expressions)
    for expression in expressions:
        model.operation_counts.add(variable >= expression)
    model.follows.append((variable, lambda: max(0, *map(value, expressions))))
    return variable
