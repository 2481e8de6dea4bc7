"""A tap stays within its range."""

from __future__ import annotations

from collections.abc import Iterator

from restoration_agent.audit.findings import Finding
from restoration_agent.audit.history import History

STEPS = {"tap_up": 1, "tap_down": -1}


def check(history: History) -> Iterator[Finding]:
    """The grid refuses a step beyond the range; to order one is the breach."""
    for command in history.commands:
        if command.action not in STEPS or command.status == "cancelled":
            continue
        for tap in history.study.taps:
            if tap.element == command.element and command.index in tap.indices:
                state = history.states[history.at(command.done_s)]
                position = state["tap_pos"][tap.element][history.row(tap.element, tap.indices[0])] or 0
                wanted = position + STEPS[command.action] * (command.status == "failed")
                if not tap.tap_min <= wanted <= tap.tap_max:
                    yield Finding.on(command, "tap_range", wanted, min(max(wanted, tap.tap_min), tap.tap_max))
