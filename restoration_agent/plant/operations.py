"""Commands on their way: the delay to the field, then one remote channel and the crews."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from restoration_agent.protocol.commands import OPERATIONS, takes_s
from restoration_agent.protocol.messages import FROM_OUTSIDE, CommandReport, Order
from restoration_agent.study.study import Study

# Actions that undo each other, so that only the newest counts. Tap steps add up in any order.
RIVALS = {"open": 0, "close": 0, "setpoint": 1, "release": 1, "form": 2, "stop": 2}


@dataclass(eq=False)
class Job:
    report: CommandReport
    arrives_s: int
    queue: str | None  # manual or remote; None if it waits for nothing
    duration_s: int
    ends_s: int | None = None  # once it has begun
    slowed: bool = False
    cancelled_s: int | None = None
    after: set[int] = field(default_factory=set)
    waived: set[int] = field(default_factory=set)
    held: bool = False  # its time is up, but an interlock keeps it from ending


class Inbox:
    """Makes repeated, late and overtaken orders harmless. Each sender has its own ids."""

    def __init__(self) -> None:
        self._contents: dict[tuple[str, int], tuple] = {}
        self._cancelled: set[tuple[str, int]] = set()
        self._newest: dict[tuple, tuple[int, int]] = {}

    def is_repeat(self, order: Order) -> bool:
        name = order["sender"], order["id"]
        content = tuple(order.get(key) for key in ("element", "index", "action", "p_mw", "q_mvar"))
        before, self._contents[name] = self._contents.get(name), content
        return before == content and order["id"] != FROM_OUTSIDE

    def cancel(self, order: Order) -> None:
        if (name := (order["sender"], order["id"])) not in self._contents:
            self._cancelled.add(name)

    def is_void(self, order: Order) -> bool:
        if (name := (order["sender"], order["id"])) in self._cancelled:
            self._cancelled.remove(name)
            return True
        if "sent_s" not in order or order["action"] not in RIVALS:
            return False
        target = order["sender"], order["element"], order["index"], RIVALS[order["action"]]
        rank = order["sent_s"], order["id"]
        self._newest[target] = max(self._newest.get(target, rank), rank)
        return rank < self._newest[target]


class Operations:
    """`allowed` says whether a command may begin or end; `carry_out` does it and says whether that worked."""

    def __init__(
        self,
        study: Study,
        allowed: Callable[[CommandReport], bool],
        carry_out: Callable[[CommandReport], bool],
    ) -> None:
        self.study, self.allowed, self.carry_out = study, allowed, carry_out
        self._reports: list[CommandReport] = []
        self.pending: list[Job] = []
        self.extra_s: dict[int, int] = {}  # by slow switch
        self._inbox = Inbox()
        self._room = {"manual": study.switching.crews, "remote": 1, None: math.inf}
        self._last_end_s = -1
        self._done: set[tuple[str, int]] = set()

    def receive(self, order: Order, now_s: int) -> None:
        arrives_s = now_s + (0 if order["id"] == FROM_OUTSIDE else self.study.agent.command_delay_seconds)
        if order.get("cancel"):
            self._inbox.cancel(order)
            for job in self._named(order):
                if job.cancelled_s is None:
                    job.cancelled_s = arrives_s
        elif not self._inbox.is_repeat(order):
            job = self._job(order, now_s, arrives_s)
            self._reports.append(job.report)
            self.pending.append(job)
            if self._inbox.is_void(order):
                self._close(job, now_s, None)
        for job in self._named(order):
            job.after.update(order.get("after", ()))
            job.waived.update(order.get("waived", ()))

    def _named(self, order: Order) -> list[Job]:
        name = order["sender"], order["id"]
        return [job for job in self.pending if (job.report["sender"], job.report["id"]) == name]

    def _awaited(self, job: Job) -> list[int]:
        return sorted(n for n in job.after - job.waived if (job.report["sender"], n) not in self._done)

    def report(self) -> list[CommandReport]:
        """Every command so far. One that has ended no longer changes, so it needs no copy."""
        waiting = {id(job.report): self._awaited(job) for job in self.pending}
        return [{**one, "after": waiting[id(one)]} if id(one) in waiting else one for one in self._reports]

    def _job(self, order: Order, now_s: int, arrives_s: int) -> Job:
        element, index, action = order["element"], order["index"], order["action"]
        duration_s = takes_s(self.study, element, index, action)
        report = CommandReport(
            id=order["id"],
            issued_s=now_s,
            done_s=arrives_s + duration_s,
            element=element,
            index=index,
            action=action,
            p_mw=order.get("p_mw"),
            q_mvar=order.get("q_mvar"),
            status="pending",
            sender=order["sender"],
            after=[],
        )
        queue = "manual" if self.study.switching.is_manual(element, index) else "remote"
        return Job(report, arrives_s, queue if action in OPERATIONS else None, duration_s)

    def due_times_s(self) -> list[int]:
        times_s = (time_s for job in self.pending for time_s in (job.arrives_s, job.ends_s, job.cancelled_s))
        return [time_s for time_s in times_s if time_s is not None]

    def work(self, now_s: int) -> None:
        """What ends now, an operation before a start; then cancellations; then what arrives or can begin."""
        for job in sorted(
            (job for job in self.pending if job.ends_s == now_s and not job.held),
            key=lambda job: not job.queue,
        ):
            self._end(job, now_s)
        for job in [job for job in self.pending if job.cancelled_s == now_s]:
            self._close(job, now_s, None)
        for job in [job for job in self.pending if job.ends_s is None and job.arrives_s <= now_s]:
            busy = sum(other.ends_s is not None and other.queue == job.queue for other in self.pending)
            if not self.allowed(job.report):
                self._close(job, now_s, False)
            elif not job.duration_s:
                self._close(job, now_s, self.carry_out(job.report))
            elif busy < self._room[job.queue]:
                job.ends_s = job.report["done_s"] = now_s + job.duration_s
        if freed := [job for job in self.pending if job.held and not self._awaited(job)]:
            for job in freed:
                job.held, job.ends_s = False, now_s
            self.work(now_s)
            for job in freed:
                job.report["done_s"] = job.ends_s or now_s

    def _end(self, job: Job, now_s: int) -> None:
        report = job.report
        if report["element"] == "switch" and report["index"] in self.extra_s and not job.slowed:
            job.ends_s, job.slowed = now_s + self.extra_s[report["index"]], True
        elif self._awaited(job):
            job.held = True
        elif job.queue and self._last_end_s == now_s:
            job.ends_s = now_s + 1
        else:
            self._last_end_s = now_s if job.queue else self._last_end_s
            self._close(job, now_s, self.allowed(report) and self.carry_out(report))

    def _close(self, job: Job, now_s: int, worked: bool | None) -> None:
        self.pending.remove(job)
        job.report["done_s"] = now_s
        job.report["status"] = "cancelled" if worked is None else "done" if worked else "failed"
        if worked:
            self._done.add((job.report["sender"], job.report["id"]))
