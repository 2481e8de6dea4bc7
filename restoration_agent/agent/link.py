"""The agent's end of the link to the field, with the study's delay, jitter and loss."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np

from restoration_agent.agent.agent import Agent
from restoration_agent.agent.dispatcher import REPEAT_S
from restoration_agent.agent.forecast import Series
from restoration_agent.agent.playback import Playback
from restoration_agent.protocol.messages import GridState, Order
from restoration_agent.study.study import Channel, Link

LONGEST_SILENCE_S = 60  # between two requests over a link that is down


def news_in(state: GridState) -> tuple[int, int]:
    """It grows with each event, and with each command that ends."""
    return len(state["log"]), sum(report["status"] != "pending" for report in state["commands"])


def _age_rank(state: GridState) -> tuple[int, ...]:
    """Greater for a newer state, also within a second."""
    return state["time_s"], len(state["commands"]), *news_in(state)


class InTransit:
    """One direction. What is sent in one second shares its fate, whatever else has been sent before."""

    def __init__(self, channel: Channel, seed: list[int]) -> None:
        self.channel, self.seed = channel, seed
        self._messages: list[tuple[int, int, Any]] = []
        self._count = itertools.count()

    def send(self, now_s: int, message: Any) -> None:
        channel, jitter_s = self.channel, 0
        if channel.loss or channel.jitter_seconds:
            random = np.random.default_rng([*self.seed, now_s])
            if random.random() < channel.loss:
                return
            jitter_s = int(random.integers(channel.jitter_seconds + 1))
        heapq.heappush(self._messages, (now_s + channel.delay_seconds + jitter_s, next(self._count), message))

    @property
    def next_s(self) -> int | None:
        return self._messages[0][0] if self._messages else None

    def arrived(self, now_s: int) -> list[Any]:
        messages = []
        while self._messages and self._messages[0][0] <= now_s:
            messages.append(heapq.heappop(self._messages)[2])
        return messages


class ControlCentre:
    """The agent decides only when a state arrives that is the newest so far. If it needs one, this asks."""

    def __init__(self, agent: Agent | Playback, link: Link) -> None:
        self.agent = agent
        self._states = InTransit(link.states, [link.seed, 0])
        self._commands = InTransit(link.commands, [link.seed, 1])
        self._forecasts: dict[bytes, Series] = {}
        self._sent: tuple[int, ...] = ()
        self._newest: tuple[int, ...] = ()
        self._acknowledged = (0, 0)
        self._ask_s: int | None = None
        self._asking_since_s: int | None = None

    @property
    def next_s(self) -> int | None:
        times_s = (self._ask_s, self._states.next_s, self._commands.next_s)
        return min((time_s for time_s in times_s if time_s is not None), default=None)

    def expect(self, forecasts: Iterable[Series]) -> None:
        for series in forecasts:
            # mosaik repeats a forecast at every step; the last time counts.
            key = f"{series.table} {series.row}".encode() + series.times_s.tobytes()
            self._forecasts.pop(key, None)
            self._forecasts[key] = series

    def step(self, now_s: int, states: Iterable[GridState] = ()) -> list[Order] | None:
        """The message for the grid, if there is one. An empty list asks for a state and acknowledges news."""
        for state in sorted(states, key=_age_rank):
            # mosaik hands the last state in again at every step.
            if _is_new(state, self._sent, now_s):
                self._sent = _age_rank(state)
                self._states.send(now_s, state)
        newest = max(reversed(self._states.arrived(now_s)), key=_age_rank, default=None)
        if newest is not None and _is_new(newest, self._newest, now_s):
            self._answer(newest, now_s)
        elif self._ask_s is not None and self._ask_s <= now_s:
            self._ask(now_s)
        messages = self._commands.arrived(now_s)
        return [order for message in messages for order in message] if messages else None

    def _answer(self, state: GridState, now_s: int) -> None:
        orders = self.agent.step(state, self._forecasts.values(), now_s)
        if orders or news_in(state) != self._acknowledged:
            self._commands.send(now_s, orders)
        self._newest, self._acknowledged, self._forecasts = _age_rank(state), news_in(state), {}
        needed_s, age_s = self.agent.next_s, now_s - state["time_s"]
        self._ask_s = None if needed_s is None else max(needed_s - age_s, now_s + 1)
        self._asking_since_s = None

    def _ask(self, now_s: int) -> None:
        self._commands.send(now_s, [])
        self._asking_since_s = since_s = self._asking_since_s or now_s
        self._ask_s = now_s + min(max((now_s - since_s) // 10, REPEAT_S), LONGEST_SILENCE_S)


def _is_new(state: GridState, last: tuple[int, ...], now_s: int) -> bool:
    """Within its second, a state can change without a trace in its rank."""
    return _age_rank(state) > last or (_age_rank(state) == last and state["time_s"] == now_s)
