"""What was played out: the settled state of every second in which the grid was computed."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from restoration_agent.protocol.messages import AGENT, FROM_OUTSIDE, Command, GridState
from restoration_agent.protocol.plan import Plan


@dataclass(eq=False)
class Record:
    states: list[GridState] = field(default_factory=list)
    plans: list[Plan] = field(default_factory=list)
    end_s: int = 0  # until when the last state holds
    ended: bool = False  # the World came to its own end, which may be before or after the study's
    notes: list[str] = field(default_factory=list)  # what the user must be told about the run

    def add(self, state: GridState) -> None:
        if self.states and self.states[-1]["time_s"] == state["time_s"]:
            self.states.pop()
        self.states.append(state)
        self.end_s = max(self.end_s, state["time_s"] + 1)

    @property
    def commands(self) -> list[Command]:
        """The agent's. One that the end of the run cut short counts as cancelled."""
        return [command for sender, command in self.commands_by_sender if sender == AGENT]

    @property
    def commands_by_sender(self) -> list[tuple[str, Command]]:
        """All orders, without what was written to a unit's own attributes."""
        return [
            (
                report["sender"],
                Command(
                    issued_s=report["issued_s"],
                    done_s=self.end_s if report["status"] == "pending" else report["done_s"],
                    element=report["element"],
                    index=report["index"],
                    action=report["action"],
                    p_mw=report["p_mw"],
                    q_mvar=report["q_mvar"],
                    status="cancelled" if report["status"] == "pending" else report["status"],
                ),
            )
            for report in (self.states[-1]["commands"] if self.states else ())
            if report["id"] != FROM_OUTSIDE
        ]

    def with_stand_in(self) -> Record:
        """If a fault got no plan, no agent is wired; a sole other sender then answers for its orders."""
        senders = {sender for sender, _ in self.commands_by_sender}
        faulted = any(entry["kind"] == "fault" for entry in self.states[-1]["log"])
        if self.plans or len(senders) != 1 or AGENT in senders or not faulted:
            return self
        (sender,) = senders

        def relabelled(state: GridState) -> GridState:
            return state | {
                "log": [entry for entry in state["log"] if entry.get("sender") != sender],
                "commands": [
                    report if report["id"] == FROM_OUTSIDE else report | {"sender": AGENT}
                    for report in state["commands"]
                ],
            }

        note = f"No agent made a plan, so the orders of {sender} are audited as the agent's."
        return replace(self, states=list(map(relabelled, self.states)), notes=[*self.notes, note])
