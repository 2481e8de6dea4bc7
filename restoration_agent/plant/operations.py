"""Commands on their way: the delay to the field, then one remote channel and the crews."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from restoration_agent.protocol.messages import CommandReport, Order
from restoration_agent.study.study import Switching


@dataclass(eq=False)
class Job:
    report: CommandReport
    arrives_s: int
    manual: bool
    duration_s: int
    ends_s: int | None = None  # once it has begun
    slowed: bool = False
    cancelled_s: int | None = None


class Operations:
    """`allowed` says whether a command may begin or end; `carry_out` does it and says whether that worked."""

    def __init__(
        self,
        rules: Switching,
        allowed: Callable[[CommandReport], bool],
        carry_out: Callable[[CommandReport], bool],
    ) -> None:
        self.rules, self.allowed, self.carry_out = rules, allowed, carry_out
        self.reports: list[CommandReport] = []
        self.pending: list[Job] = []
        self.extra_s: dict[int, int] = {}  # by slow switch
        self._last_end_s = -1

    def receive(self, order: Order, now_s: int, delay_s: int) -> None:
        if order.get("cancel"):
            for job in self.pending:
                if job.report["id"] == order["id"] and job.cancelled_s is None:
                    job.cancelled_s = now_s + delay_s
            return
        manual = self.rules.is_manual(order["element"], order["index"])
        duration_s = self.rules.seconds_for(order["element"], order["index"])
        report = CommandReport(
            id=order["id"],
            issued_s=now_s,
            done_s=now_s + delay_s + duration_s,
            element=order["element"],
            index=order["index"],
            action=order["action"],
            p_mw=order.get("p_mw"),
            q_mvar=order.get("q_mvar"),
            status="pending",
            sender=order["sender"],
        )
        self.reports.append(report)
        self.pending.append(Job(report, now_s + delay_s, manual, duration_s))

    def due_times_s(self) -> list[int]:
        times_s = (time_s for job in self.pending for time_s in (job.arrives_s, job.ends_s, job.cancelled_s))
        return [time_s for time_s in times_s if time_s is not None]

    def work(self, now_s: int) -> None:
        """First what ends now, then cancellations, then what arrives or can begin."""
        for job in [job for job in self.pending if job.ends_s == now_s]:
            self._end(job, now_s)
        for job in [job for job in self.pending if job.cancelled_s == now_s]:
            self._close(job, now_s, None)
        for job in [job for job in self.pending if job.ends_s is None and job.arrives_s <= now_s]:
            busy = sum(other.ends_s is not None and other.manual == job.manual for other in self.pending)
            if not self.allowed(job.report):
                self._close(job, now_s, False)
            elif not job.duration_s:
                self._close(job, now_s, self.carry_out(job.report))
            elif busy < (self.rules.crews if job.manual else 1):
                job.ends_s = job.report["done_s"] = now_s + job.duration_s

    def _end(self, job: Job, now_s: int) -> None:
        report = job.report
        if report["element"] == "switch" and report["index"] in self.extra_s and not job.slowed:
            job.ends_s, job.slowed = now_s + self.extra_s[report["index"]], True
        elif self._last_end_s == now_s:
            job.ends_s = now_s + 1
        else:
            self._last_end_s = now_s
            self._close(job, now_s, self.allowed(report) and self.carry_out(report))

    def _close(self, job: Job, now_s: int, worked: bool | None) -> None:
        self.pending.remove(job)
        job.report["done_s"] = now_s
        job.report["status"] = "cancelled" if worked is None else "done" if worked else "failed"
