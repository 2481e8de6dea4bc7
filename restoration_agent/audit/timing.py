"""For commands from a file: is each one's `done_s` possible? The grid keeps to the times by itself."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from restoration_agent.audit.findings import Finding
from restoration_agent.protocol.commands import AT_ONCE, OPERATIONS, takes_s
from restoration_agent.protocol.messages import Command
from restoration_agent.study.study import Study


def check(study: Study, commands: Sequence[Command]) -> Iterator[Finding]:
    rules, ends_s = study.switching, set()
    free_s = {False: [0], True: [0] * rules.crews}
    for command in sorted(commands, key=lambda command: command.issued_s):
        if command.action in AT_ONCE or command.status != "done":
            continue
        queued = command.action in OPERATIONS
        crews = free_s[rules.is_manual(command.element, command.index)] if queued else [0]
        earliest_s = max(command.issued_s + study.agent.command_delay_seconds, min(crews))
        earliest_s += takes_s(study, command.element, command.index, command.action)
        if queued:
            while earliest_s in ends_s:
                earliest_s += 1
            ends_s.add(earliest_s)
            crews[crews.index(min(crews))] = earliest_s
        if command.done_s < earliest_s:
            yield Finding.on(command, "timing", command.done_s, earliest_s)
