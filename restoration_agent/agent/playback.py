"""Open loop: commands issued at their times, whatever happens."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from restoration_agent.agent.forecast import Series
from restoration_agent.protocol.messages import AGENT, Command, GridState, Order, order_for
from restoration_agent.protocol.plan import Plan


class Playback:
    """Stands in for the Agent. A cancelled command is issued, and cancelled when it was."""

    def __init__(self, commands: Sequence[Command], plans: Sequence[Plan] = (), delay_s: int = 0) -> None:
        self.plans = list(plans)
        self.notes: list[str] = []
        self.next_s: int | None = None
        timed = [(command.issued_s, order_for(command, number)) for number, command in enumerate(commands)]
        cancellations = [
            (max(command.done_s - delay_s, command.issued_s), number)
            for number, command in enumerate(commands)
            if command.status == "cancelled"
        ]
        timed += [(time_s, Order(id=number, cancel=True)) for time_s, number in cancellations]
        self._orders = sorted(timed, key=lambda pair: pair[0])

    def step(
        self, state: GridState, forecasts: Iterable[Series] = (), now_s: int | None = None
    ) -> list[Order]:
        due = [order for time_s, order in self._orders if time_s <= (now_s or state["time_s"])]
        self._orders = self._orders[len(due) :]
        self.next_s = self._orders[0][0] if self._orders else None
        return [{**order, "sender": AGENT} for order in due]
