"""The plan's commands on their way to the field: each goes out once those before it are confirmed."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

from restoration_agent.agent.situation import units_of
from restoration_agent.protocol.commands import AT_ONCE, OPERATIONS, takes_s, unit_of
from restoration_agent.protocol.messages import AGENT, Command, CommandReport, GridState, Order, order_for
from restoration_agent.protocol.plan import Plan
from restoration_agent.study.study import Study

REPEAT_S = 3  # a tenth of a remote operation: a repeat costs nothing, and waiting keeps load dark


@dataclass(eq=False)
class Job:
    """A command from the plan to its end."""

    id: int
    command: Command  # with the times that the plan in force expects
    sent_s: int | None = None
    repeated_s: int = 0
    report: CommandReport | None = None  # the grid's; None until the order is known to have arrived
    cancelled: bool = False
    after: list[Job] = field(default_factory=list)  # the grid lets it end only once these are done
    waived: set[int] = field(default_factory=set)  # ids that an earlier plan had put before it

    @property
    def status(self) -> str:
        return self.report["status"] if self.report else "pending"

    @property
    def awaited(self) -> list[int]:
        return [job.id for job in self.after if job.status != "done"]

    @property
    def confirmed(self) -> bool:
        """The grid has it as the agent wants it."""
        if self.report is None or self.cancelled:
            return False
        return set(self.report["after"]) == set(self.awaited)

    def order(self) -> Order:
        order = order_for(self.command, self.id)
        order["sender"], order["sent_s"] = AGENT, self.sent_s or 0
        if self.awaited:
            order["after"] = self.awaited
        if self.waived:
            order["waived"] = sorted(self.waived)
        return order


class Dispatcher:
    """On a link that answers within the second, every command goes out at its `issued_s`."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.queue: list[Job] = []
        self.open: list[Job] = []  # sent, and not known to have ended
        self.lagging = False  # the link has delayed or lost a message
        self._jobs: list[Job] = []  # of the plan in force
        self._times_are_estimates = False
        self._ids = itertools.count()
        self._delay_s = study.agent.command_delay_seconds
        # For so long a closing starts clocks that later commands may count on.
        self._clocks_s = max(
            study.switching.reconnect_seconds,
            *(unit.startup_s for unit in units_of(study)),
            *(controller.delay_s for controller in study.tap_controllers),
            0,
        )

    def read(self, state: GridState, now_s: int) -> list[Job]:
        """Returns the jobs that have ended since the last state."""
        self.lagging |= state["time_s"] < now_s
        reports = {r["id"]: r for r in state["commands"] if r["sender"] == AGENT} if self.open else {}
        for job in self.open:
            job.report = reports.get(job.id)
            arrived_s = job.report["issued_s"] if job.report else state["time_s"]
            self.lagging |= arrived_s > (job.sent_s or 0)
        ended = [job for job in self.open if job.status != "pending"]
        self.open = [job for job in self.open if job.status == "pending"]
        return ended

    @property
    def wanted(self) -> list[Job]:
        return [job for job in self.open if not job.cancelled]

    def late(self, state: GridState) -> list[Job]:
        """Those that were overdue in the field, and not for waiting on another."""
        return [
            job
            for job in self.wanted
            if job.report and job.report["done_s"] <= state["time_s"] and not job.report["after"]
        ]

    def expected(self, job: Job, now_s: int) -> Command:
        """With the times that the grid gives it. One that may yet be stopped ends in the future."""
        command, arrival_s = job.command, now_s + self._delay_s
        if job.report is None:
            work_s = takes_s(self.study, command.element, command.index, command.action)
            return replace(command, issued_s=job.sent_s or 0, done_s=arrival_s + work_s)
        done_s = job.report["done_s"]
        if job.report["after"] and done_s <= arrival_s:
            done_s = arrival_s + self.study.switching.remote_seconds + 1
        return replace(command, issued_s=job.report["issued_s"], done_s=done_s)

    def adopt(self, plan: Plan, now_s: int) -> list[Order]:
        """What is under way goes on if the plan lists it, and is cancelled otherwise."""
        expected = {job: self.expected(job, now_s) for job in self.wanted}
        kept = [job for job, command in expected.items() if command in plan.commands]
        going_on = [expected[job] for job in kept]
        commands = sorted((c for c in plan.commands if c not in going_on), key=lambda c: c.issued_s)
        self.queue = [Job(next(self._ids), command) for command in commands]
        self._jobs, self._times_are_estimates = [*kept, *self.queue], plan.status == "external"
        orders = self.cancel((job for job in expected if job not in kept), now_s)
        for job in kept:
            job.command = expected[job]
        for job in kept:
            before, job.after = set(job.awaited), self._predecessors(job)
            job.after = [other for other in job.after if other.id not in job.waived]
            job.waived |= before - set(job.awaited)
            if before != set(job.awaited):
                orders += self._send(job, now_s)
        return orders

    def cancel(self, jobs: Iterable[Job], now_s: int) -> list[Order]:
        orders = []
        for job in jobs:
            job.cancelled = True
            orders += self._send(job, now_s)
        return orders

    def _send(self, job: Job, now_s: int) -> list[Order]:
        job.repeated_s = now_s
        if not job.cancelled:
            return [job.order()]
        # With an order that may be lost goes the order itself, so that the grid can report it as cancelled.
        return [Order(id=job.id, cancel=True, sender=AGENT), *([] if job.report else [job.order()])]

    def repeat(self, state: GridState, now_s: int) -> list[Order]:
        """What a state from well after the sending still does not show."""
        missing = [job for job in self.open if not job.confirmed and state["time_s"] >= self._repeat_s(job)]
        self.lagging |= bool(missing)
        return [order for job in missing for order in self._send(job, now_s)]

    def _repeat_s(self, job: Job) -> int:
        return job.repeated_s + REPEAT_S + self._delay_s * job.cancelled

    def issue(self, state: GridState, now_s: int, permitted: Callable[[Job], bool]) -> list[Order]:
        batch: list[Job] = []
        while self.queue and self.due_s(job := self.queue[0], state) <= now_s:
            if any(self._holds_up(other, job, state, other in batch) for other in self.open):
                break
            if not permitted(job):
                break
            job.after = self._predecessors(job)
            batch.append(self._start(now_s))
        return [job.order() for job in batch]

    def issue_next(self, now_s: int) -> list[Order]:
        """Whatever else is unconfirmed."""
        return [self._start(now_s).order()]

    def _start(self, now_s: int) -> Job:
        job = self.queue.pop(0)
        job.sent_s = job.repeated_s = now_s
        self.open.append(job)
        return job

    def _holds_up(self, other: Job, job: Job, state: GridState, in_one_message: bool) -> bool:
        if other.cancelled:
            return self.lagging
        if in_one_message and (other.command.action in AT_ONCE or not self.lagging):
            return False
        if other.report is None and not in_one_message:
            return True
        if self.lagging:
            begins_s = min(job.command.issued_s + self._delay_s, job.command.done_s)
            return other.command.done_s <= begins_s or (in_one_message and self._share_crew(other, job))
        # A user's planner may misjudge how long a command takes; the grid then queues it, as ever.
        on_course = other.report is not None and other.report["done_s"] > state["time_s"]
        return other.command.done_s <= job.command.issued_s and not (on_course and self._times_are_estimates)

    def _share_crew(self, one: Job, other: Job) -> bool:
        """Both wait for the remote channel, or both for the crews."""
        commands, rules = (one.command, other.command), self.study.switching
        manual = {rules.is_manual(command.element, command.index) for command in commands}
        return len(manual) == 1 and all(command.action in OPERATIONS for command in commands)

    def _predecessors(self, job: Job) -> list[Job]:
        """What must end first, but cannot be confirmed before this one is ordered: a crew sets out early."""
        if job.command.action in AT_ONCE:
            return []
        place = self._jobs.index(job)
        return [
            other
            for number, other in enumerate(self._jobs)
            if other.command.done_s < job.command.done_s
            and other.status == "pending"
            and not (number > place and self._share_crew(other, job))  # it would queue behind this one
        ]

    def due_s(self, job: Job, state: GridState) -> int:
        """Its `issued_s`, put off by as much as the link has put off what it counts on."""
        command, due_s = job.command, job.command.issued_s
        if not self.lagging:
            return due_s
        if command.action in AT_ONCE and command.done_s % self.study.slot_s == 0:
            return max(due_s, self._ready_s(command, state) - self._delay_s)  # it follows the profiles
        for other in self._jobs:
            if other.report and other.command.action not in AT_ONCE:
                gap_s = min(command.issued_s - other.command.done_s, self._clocks_s)
                due_s = max(due_s, other.report["done_s"] + gap_s)
        return due_s

    def _ready_s(self, command: Command, state: GridState) -> int:
        net, unit = self.study.net, unit_of(self.study, command.element, command.index)
        bus = net.bus.index.get_loc(net[command.element].bus[command.index])
        since_s = state["bus_reenergised_s"][bus]
        return 0 if unit is None or since_s is None else since_s + unit.startup_s

    def confirmations_due_s(self, state: GridState) -> list[int]:
        """The seconds from which a state should show something new."""
        due_s = [self._repeat_s(job) for job in self.open if not job.confirmed]
        due_s += [job.report["done_s"] for job in self.wanted if job.report]
        return [time_s for time_s in due_s if time_s > state["time_s"]]

    def before(self, job: Job) -> Sequence[Command]:
        """The commands that are still to end, up to and with this one, in that order."""
        jobs = [other for other in self._jobs if other.status == "pending" and not other.cancelled]
        jobs.sort(key=lambda other: other.command.done_s)
        return [other.command for other in jobs[: jobs.index(job) + 1]]

    def ends_a_loop(self, job: Job, state: GridState) -> bool:
        """It is the opening of a closed transfer whose closing is done."""
        rules, command = self.study.switching, job.command
        if (command.element, command.action, rules.transfer) != ("switch", "open", "closed"):
            return False
        planned_s = {other.id: other.command.done_s for other in self._jobs} if self.lagging else {}
        return any(
            (report["sender"], report["element"], report["action"]) == (AGENT, "switch", "close")
            and report["status"] == "done"
            and 0 < command.done_s - planned_s.get(report["id"], report["done_s"]) <= rules.remote_seconds
            for report in state["commands"]
        )
