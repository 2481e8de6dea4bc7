"""The agent: it watches the grid, asks a planner when something has changed, and issues the commands."""

from __future__ import annotations

import logging
from collections.abc import Iterable

from restoration_agent.agent.dispatcher import Dispatcher, Job
from restoration_agent.agent.forecast import Forecast, Series
from restoration_agent.agent.horizon import Horizon
from restoration_agent.agent.isolation import Isolation
from restoration_agent.agent.situation import brought_up_to
from restoration_agent.agent.watch import Watch, any_dark
from restoration_agent.protocol.commands import AT_ONCE, takes_s
from restoration_agent.protocol.messages import GridState, Order
from restoration_agent.protocol.plan import Plan, Planner, Situation, checked_plan
from restoration_agent.study.study import Study

log = logging.getLogger("restoration_agent")

PATIENCE_S = 300  # for a slow switch, or its nominal time if that is longer
CORRECTIONS = {"violation", "forecast", "slow", "refused", "link"}  # they need a quick answer, not a proof
PLANS_PER_SECOND = 3  # so that a cause that no plan removes cannot stop the clock


class Agent:
    """`until_s` is when the World ends, if that is known."""

    def __init__(self, study: Study, planner: Planner, until_s: int | None = None) -> None:
        self.study, self.planner = study.as_known_in_advance(), planner
        self.horizon = Horizon(self.study, until_s)
        self.forecast = Forecast(self.study)
        self.watch = Watch(self.study, self.forecast)
        self.dispatcher = Dispatcher(self.study)
        self.isolation = Isolation(self.study)
        self.plans: list[Plan] = []
        self._held_back: list[str] = []
        self.next_s: int | None = None
        self._now_s = 0
        self._causes: list[str] = []
        self._plan_at_s: int | None = None
        self._overdue = False
        self._waited_for: set[int] = set()
        self._repaired = False

    @property
    def notes(self) -> list[str]:
        """What the user must be told, as things stand."""
        unheard = [
            f"The link has not confirmed the order '{_text(job)}', sent at {job.sent_s} s."
            for job in self.dispatcher.wanted
            if job.report is None
        ]
        return [*self._held_back, *unheard[:1]]

    def step(
        self, state: GridState, forecasts: Iterable[Series] = (), now_s: int | None = None
    ) -> list[Order]:
        """The orders in answer to a state that has just arrived; `now_s` is later if it was delayed.

        Afterwards `next_s` is when the agent needs another state, if nothing happens.
        """
        self._now_s = now_s = state["time_s"] if now_s is None else now_s
        self.forecast.reach(self.horizon.end_s(now_s))
        for series in forecasts:
            self.forecast.receive(series)
        self.forecast.observe(state)
        self._look(state, self.dispatcher.read(state, now_s))
        if self._plan_at_s is not None and now_s >= self._plan_at_s:
            orders = self._balance_islands() or self._adopt(self._ask(state), state)
        elif (orders := self._give_up(state)) or not (self._plan_at_s or self.dispatcher.late(state)):
            orders += self._issue(state)
        else:
            orders = self._hold(state)
        orders += self.dispatcher.repeat(state, now_s)
        self.next_s = min((time_s for time_s in self._deadlines_s(state) if time_s > now_s), default=None)
        return orders

    def _look(self, state: GridState, ended: list[Job]) -> None:
        causes = self.watch.news(state) + [cause for job in ended if (cause := self._surprise(job, state))]
        self._repaired |= "repair" in causes
        if not (self.plans or self._causes or state["faults"] or ("operator" in causes and any_dark(state))):
            return
        was_overdue, self._overdue = self._overdue, bool(self.dispatcher.late(state))
        if was_overdue and not self._overdue:
            causes.append("slow")
        if not causes and not self._causes:
            causes = self._drift(state)
        if causes and sum(plan.made_s == self._now_s for plan in self.plans) < PLANS_PER_SECOND:
            self._causes += causes
            if self._plan_at_s is None:
                self._plan_at_s = self._now_s + self.study.agent.latency_seconds

    def _surprise(self, job: Job, state: GridState) -> str | None:
        """The cause, if the command did not end as the agent meant it to."""
        command = job.command
        if job.status == "failed":
            if command.element == "switch" and command.index not in state["locked"]:
                self.watch.stuck.add(command.index)
            return "stuck" if command.element == "switch" else "refused"
        return "link" if self.dispatcher.lagging and job.cancelled == (job.status == "done") else None

    def _drift(self, state: GridState) -> list[str]:
        """The cause, if the plan no longer fits although nothing has happened."""
        dispatcher, now_s = self.dispatcher, self._now_s
        awaited = [job for job in dispatcher.queue if job.command.issued_s <= now_s]
        awaited += dispatcher.wanted if dispatcher.lagging else []
        # A state is judged only once the set-points of its second are in force.
        settled = self._overdue or not any(job.command.action in AT_ONCE for job in awaited)
        if settled and self.watch.new_violation(state):
            return ["violation"]
        if self._overdue:
            return []
        has_work = bool(dispatcher.queue) or any_dark(state)
        if self.horizon.rolls(now_s) and (has_work or self.watch.displaced(state)):
            return ["horizon"]
        if settled and self.watch.drifted(state) and has_work:
            return ["forecast"]
        behind_s = max((now_s - job.command.issued_s for job in dispatcher.queue[:1]), default=0)
        # It was checked for another slot's load.
        return ["link"] if dispatcher.lagging and not dispatcher.open and behind_s > PATIENCE_S else []

    def _balance_islands(self) -> list[Order]:
        """This second's set-points come before a new plan: without them an island looks as if it tripped."""
        dispatcher, study, orders = self.dispatcher, self.study, list[Order]()
        forming = any(unit.grid_forming for unit in study.dgs) or any(u.grid_forming for u in study.storages)
        while forming and "fault" not in self._causes and not dispatcher.lagging and dispatcher.queue:
            command = dispatcher.queue[0].command
            if command.action not in AT_ONCE or command.done_s != self._now_s:
                break
            orders += dispatcher.issue_next(self._now_s)
        return orders

    def _ask(self, state: GridState) -> Plan:
        causes, now_s, late = self._causes or ["slow"], self._now_s, self.dispatcher.late(state)
        study = self.forecast.study_until(self.horizon.end_s(now_s))
        log.info("%s  planning: %s", f"{study.clock(now_s):%H:%M:%S}", causes[0])
        barred = self.watch.barred(state)
        situation = Situation(
            study=study,
            state=brought_up_to(now_s, state, study, self.watch.lost_units(state)),
            forecast=self.forecast.powers(study.slots),
            cause=causes[0],
            bus_demand_mva=self.forecast.bus_demand_mva()[: study.slots],
            barred_switches=barred["switch"] | (set() if self._causes else _switches(late)),
            barred_loads=barred["load"],
            under_way=tuple(
                self.dispatcher.expected(job, now_s) for job in self.dispatcher.wanted if job not in late
            ),
            return_to_normal=self._repaired,
            quick=set(causes) <= CORRECTIONS,
            bus_generation_mva=self.forecast.bus_generation_mva()[: study.slots],
            barred_buses=barred["bus"],
        )
        return checked_plan(self.planner.plan(situation), situation)

    def _adopt(self, plan: Plan, state: GridState) -> list[Order]:
        self.plans.append(plan)
        self.watch.planned_for(state, self._now_s)
        self.horizon.planned_at(self._now_s)
        self._causes, self._plan_at_s, self._overdue = [], None, False
        return self.dispatcher.adopt(plan, self._now_s) + self._issue(state)

    def _issue(self, state: GridState) -> list[Order]:
        def permitted(job: Job) -> bool:
            # What follows an expected repair waits for a state from that time.
            if any(state["time_s"] < time_s <= job.command.issued_s for time_s in self.watch.repairs_s):
                return False
            if fault := self.isolation.energised_by(self.dispatcher.before(job), state):
                self._note(job, f"{fault['element']} {fault['index']}")
            return not fault

        return self.dispatcher.issue(state, self._now_s, permitted)

    def _note(self, job: Job, faulted: str) -> None:
        note = f"The agent stopped at '{_text(job)}', which would have energised the fault on {faulted}."
        if note not in self._held_back:
            self._held_back.append(note)
            log.warning(note)

    def _give_up_s(self, job: Job) -> int:
        command = self.dispatcher.expected(job, self._now_s)
        return command.done_s + max(
            PATIENCE_S, takes_s(self.study, command.element, command.index, command.action)
        )

    def _give_up(self, state: GridState) -> list[Order]:
        """A plan without the slow switches is taken if it leaves no more load dark."""
        late = self.dispatcher.late(state) if self._plan_at_s is None else []
        hopeless = {job.id for job in late if self._give_up_s(job) <= self._now_s} - self._waited_for
        self._waited_for |= hopeless
        if (
            not hopeless
            or _finally_dark_mw(plan := self._ask(state)) > _finally_dark_mw(self.plans[-1]) + 1e-6
        ):
            return []
        self.watch.stuck |= _switches(late)
        return self._adopt(plan, state)

    def _hold(self, state: GridState) -> list[Order]:
        """While it waits for a plan or a slow switch, nothing may end but the opening of a loop."""
        dispatcher, now_s = self.dispatcher, self._now_s
        doomed = [job for job, time_s in self._last_chances_s(state).items() if time_s <= now_s]
        orders = dispatcher.cancel(doomed, now_s)
        for job in dispatcher.queue[:1]:
            if dispatcher.ends_a_loop(job, state) and dispatcher.due_s(job, state) <= now_s:
                orders += dispatcher.issue_next(now_s)
        return orders

    def _last_chances_s(self, state: GridState) -> dict[Job, int]:
        """When each command under way can last be stopped."""
        dispatcher, late = self.dispatcher, self.dispatcher.late(state)
        lead_s = self.study.agent.command_delay_seconds + self._now_s - state["time_s"] + 1
        return {
            job: dispatcher.expected(job, self._now_s).done_s - lead_s
            for job in dispatcher.wanted
            if job not in late and not dispatcher.ends_a_loop(job, state)
        }

    def _deadlines_s(self, state: GridState) -> list[int]:
        dispatcher, late = self.dispatcher, self.dispatcher.late(state)
        awaited_s = dispatcher.confirmations_due_s(state)
        awaited_s += [time_s for time_s in self.watch.repairs_s if time_s > state["time_s"]]
        times_s = [time_s + self._now_s - state["time_s"] for time_s in awaited_s]
        times_s += [dispatcher.due_s(job, state) for job in dispatcher.queue[:1]]
        times_s += [time_s for time_s in (self._plan_at_s, self.horizon.rolls_s) if time_s is not None]
        if late or self._plan_at_s is not None:
            times_s += [*self._last_chances_s(state).values(), *map(self._give_up_s, late)]
        return times_s


def _text(job: Job) -> str:
    return f"{job.command.action} {job.command.element} {job.command.index}"


def _switches(jobs: Iterable[Job]) -> set[int]:
    return {job.command.index for job in jobs if job.command.element == "switch"}


def _finally_dark_mw(plan: Plan) -> float:
    return plan.unsupplied_mw[-1][1] if plan.unsupplied_mw else 0.0
