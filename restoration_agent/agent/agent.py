"""The agent: it watches the grid, asks a planner when something has changed, and issues the commands."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from restoration_agent.agent.forecast import Forecast
from restoration_agent.agent.watch import Watch
from restoration_agent.plant.plant import FROM_OUTSIDE
from restoration_agent.protocol.messages import Command, CommandReport, GridState, Order, order_for
from restoration_agent.protocol.plan import Plan, Planner, Situation, checked_plan
from restoration_agent.study.study import Study

log = logging.getLogger("restoration_agent")

PATIENCE_S = 300  # for a slow switch, or its nominal time if that is longer
CORRECTIONS = {"violation", "forecast", "slow", "refused"}  # causes that need a quick answer, not a proof
PLANS_PER_SECOND = 3


class Agent:
    def __init__(self, study: Study, planner: Planner) -> None:
        self.study, self.planner = study.as_known_in_advance(), planner
        self.forecast = Forecast(self.study)
        self.watch = Watch(self.study, self.forecast)
        self.plans: list[Plan] = []
        self.next_s: int | None = None
        self._queue: list[Command] = []
        self._issued: list[Command] = []  # by id
        self._cancelled: set[int] = set()
        self._causes: list[str] = []
        self._plan_at_s: int | None = None
        self._overdue: set[int] = set()
        self._waited_for: set[int] = set()
        self._repaired = False

    def step(self, state: GridState, forecasts: Iterable[Mapping[str, Any]] = ()) -> list[Order]:
        """The orders of this second. Afterwards `next_s` is when to call again if nothing happens."""
        now_s = state["time_s"]
        for series in forecasts:
            self.forecast.receive(series)
        self.forecast.observe(state)
        pending = [r for r in state["commands"] if r["status"] == "pending" and r["id"] != FROM_OUTSIDE]
        pending = [report for report in pending if report["id"] not in self._cancelled]
        late = [report for report in pending if report["done_s"] <= now_s]
        self._look(state, late)
        orders: list[Order] = []
        if self._plan_at_s is not None and now_s >= self._plan_at_s:
            orders = self._adopt(self._ask(state, pending, late), state, pending)
        elif self._plan_at_s is not None or late:
            return self._hold(state, pending, late)
        orders += self._issue(now_s)
        self.next_s = self._queue[0].issued_s if self._queue else None
        return orders

    def _look(self, state: GridState, late: list[CommandReport]) -> None:
        now_s, causes = state["time_s"], self.watch.news(state, range(len(self._issued)))
        self._repaired |= "repair" in causes
        if not (self.plans or self._causes or state["faults"] or ("operator" in causes and _any_dark(state))):
            return
        overdue, self._overdue = self._overdue, {report["id"] for report in late}
        if overdue and not late:
            causes.append("slow")
        due = any(command.issued_s <= now_s and command.action == "setpoint" for command in self._queue)
        # A state is judged only once the set-points of its second are in force.
        if not causes and not self._causes and (late or not due):
            if self.watch.new_violation(state):
                causes.append("violation")
            elif (
                not late
                and now_s % self.study.slot_s == 0
                and self._has_work(state)
                and self.watch.drifted(state)
            ):
                causes.append("forecast")
        if causes and sum(plan.made_s == now_s for plan in self.plans) < PLANS_PER_SECOND:
            self._causes += causes
            if self._plan_at_s is None:
                self._plan_at_s = now_s + self.study.agent.latency_seconds

    def _has_work(self, state: GridState) -> bool:
        return bool(self._queue) or _any_dark(state)

    def _ask(self, state: GridState, pending: list[CommandReport], late: list[CommandReport]) -> Plan:
        causes = self._causes or ["slow"]
        log.info("%s  planning: %s", f"{self.study.clock(state['time_s']):%H:%M:%S}", causes[0])
        barred = self.watch.stuck | self.watch.taken_over["switch"]
        situation = Situation(
            study=self.study,
            state=state,
            forecast=self.forecast.powers(),
            cause=causes[0],
            bus_demand_mva=self.forecast.bus_demand_mva(),
            barred_switches=frozenset(
                barred if self._causes else barred | {report["index"] for report in late}
            ),
            barred_loads=frozenset(self.watch.taken_over["load"]),
            under_way=tuple(self._as_command(report) for report in pending if report not in late),
            return_to_normal=self._repaired,
            quick=set(causes) <= CORRECTIONS,
        )
        return checked_plan(self.planner.plan(situation), situation)

    def _as_command(self, report: CommandReport) -> Command:
        return replace(self._issued[report["id"]], issued_s=report["issued_s"], done_s=report["done_s"])

    def _adopt(self, plan: Plan, state: GridState, pending: list[CommandReport]) -> list[Order]:
        self.plans.append(plan)
        self.watch.planned_for(state)
        self._causes, self._plan_at_s, self._overdue = [], None, set()
        kept = [report for report in pending if self._as_command(report) in plan.commands]
        going_on = [self._as_command(report) for report in kept]
        self._queue = sorted((c for c in plan.commands if c not in going_on), key=lambda c: c.issued_s)
        return self._cancel(report for report in pending if report not in kept)

    def _hold(self, state: GridState, pending: list[CommandReport], late: list[CommandReport]) -> list[Order]:
        """While it waits for a plan or a slow switch, nothing may end but the opening of a loop."""
        now_s, rules = state["time_s"], self.study.switching
        deadlines_s = [] if self._plan_at_s is None else [self._plan_at_s]
        for report in late:
            nominal_s = rules.seconds_for(report["element"], report["index"])
            give_up_s = report["done_s"] + max(PATIENCE_S, nominal_s)
            if now_s < give_up_s:
                deadlines_s.append(give_up_s)
            elif report["id"] not in self._waited_for and self._plan_at_s is None:
                self._waited_for.add(report["id"])
                if (
                    _finally_dark_mw(plan := self._ask(state, pending, late))
                    <= _finally_dark_mw(self.plans[-1]) + 1e-6
                ):
                    self.watch.stuck.update(report["index"] for report in late)
                    orders = self._adopt(plan, state, pending) + self._issue(now_s)
                    self.next_s = self._queue[0].issued_s if self._queue else None
                    return orders
        orders, doomed = [], []
        if self._queue and self._ends_a_loop(self._queue[0], state):
            deadlines_s.append(self._queue[0].issued_s)
            orders = self._issue(now_s, most=1)
        for report in pending:
            if report not in late and not self._ends_a_loop(self._issued[report["id"]], state):
                last_chance_s = report["done_s"] - self.study.agent.command_delay_seconds - 1
                doomed.append(report) if last_chance_s <= now_s else deadlines_s.append(last_chance_s)
        self.next_s = min((time_s for time_s in deadlines_s if time_s > now_s), default=None)
        return self._cancel(doomed) + orders

    def _ends_a_loop(self, command: Command, state: GridState) -> bool:
        rules = self.study.switching
        return (command.element, command.action, rules.transfer) == ("switch", "open", "closed") and any(
            (report["element"], report["action"], report["status"]) == ("switch", "close", "done")
            and 0 < command.done_s - report["done_s"] <= rules.remote_seconds
            for report in state["commands"]
        )

    def _cancel(self, reports: Iterable[CommandReport]) -> list[Order]:
        ids = [report["id"] for report in reports]
        self._cancelled.update(ids)
        return [Order(id=number, cancel=True) for number in ids]

    def _issue(self, now_s: int, most: float = math.inf) -> list[Order]:
        orders: list[Order] = []
        while self._queue and self._queue[0].issued_s <= now_s and len(orders) < most:
            self._issued.append(self._queue.pop(0))
            orders.append(order_for(self._issued[-1], len(self._issued) - 1))
        return orders


def _any_dark(state: GridState) -> bool:
    return not (all(state["bus_energised"]) and all(state["load_closed"]))


def _finally_dark_mw(plan: Plan) -> float:
    return plan.unsupplied_mw[-1][1] if plan.unsupplied_mw else 0.0
