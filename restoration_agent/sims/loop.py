"""The grid second by second, with the agent's answers if it is at hand. Nothing here needs mosaik."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

from restoration_agent.agent.link import ControlCentre, news_in
from restoration_agent.plant.plant import Plant
from restoration_agent.protocol.messages import AGENT, GridState, Happening, Order
from restoration_agent.study.extend import extended

# News that the agent has not acknowledged goes out again: (up to this age, every so many seconds).
REPEATS_S = ((60, 5), (900, 60))


class Loop:
    """Without a study, as `plain`, it has no slots and makes a state only when one is read."""

    def __init__(self, plant: Plant, centre: ControlCentre | None = None, plain: bool = False) -> None:
        self.plant, self.centre, self.plain = plant, centre, plain
        self.states: list[GridState] = []  # the last of each second, until they are taken away
        self.orders: list[Order] | None = None  # the agent's, likewise
        self.repeats_news = not plain
        self._study = plant.study
        self._events: list[Happening] = []
        self._state: GridState | None = None
        self._due_s: int | None = 0
        self._news, self._news_s = (0, 0), -1  # the second of news that is not acknowledged, or -1

    @property
    def state(self) -> GridState:
        self._state = self._state or self.plant.state()
        return self._state

    @property
    def next_s(self) -> int | None:
        times_s = [self._due_s, *(event["time_s"] for event in self._events[:1])]
        times_s += [self.centre.next_s] if self.centre else []
        return min((time_s for time_s in times_s if time_s is not None), default=None)

    def expect(self, events: Iterable[Happening]) -> None:
        """Each takes place at its `time_s`."""
        self._events = sorted([*self._events, *events], key=lambda event: event["time_s"])

    def run_until(self, end_s: int) -> None:
        """Each second before that in which something is due."""
        while (next_s := self.next_s) is not None and next_s < end_s:
            self.step(next_s)

    def step(
        self,
        now_s: int,
        write_inputs: Callable[[], bool] = lambda: False,
        orders: Sequence[tuple[str, list[Order]]] = (),
    ) -> None:
        """Events, then inputs, then orders by sender. `write_inputs` says whether any has changed."""
        plant = self.plant
        if now_s >= plant.study.duration_s:
            plant.study = extended(self._study, 2 * now_s)
        events = [event for event in self._events if event["time_s"] <= now_s]
        self._events = self._events[len(events) :]
        plant.advance(now_s, events)
        changed = write_inputs()
        for sender, message in orders:
            self._receive(message, sender)
        due = self._due_s is not None and self._due_s <= now_s
        states = self._publish() if due or events or changed or orders else []
        while self.centre and (answer := self.centre.step(now_s, states)) is not None:
            self._receive(answer, AGENT)
            self.orders = [*(self.orders or ()), *answer]
            states = self._publish() if answer or self.state["time_s"] < now_s else []
        self._due_s = self._next_report_s()

    def _receive(self, message: list[Order], sender: str) -> None:
        if not message or any(order.get("sender") == AGENT for order in message):
            self._news_s = -1
        self.plant.receive(message, sender)

    def _publish(self) -> list[GridState]:
        self._state = None
        if self.plain:
            return []
        state = self.state
        if self.states and self.states[-1]["time_s"] == state["time_s"]:
            self.states.pop()
        self.states.append(state)
        if news_in(state) != self._news:
            self._news, self._news_s = news_in(state), state["time_s"]
        return [state]

    def _next_report_s(self) -> int | None:
        if self.plain:
            return self.plant.next_happening_s()
        times_s, age_s = [self.plant.next_change_s()], self.plant.time_s - self._news_s
        if self.repeats_news and self._news_s >= 0:
            times_s += [
                self._news_s + (age_s // every_s + 1) * every_s
                for until_s, every_s in REPEATS_S
                if age_s < until_s
            ]
        return min(times_s)
