"""The default method, stage by stage. docs/method.md explains it."""

from __future__ import annotations

from collections.abc import Sequence

from restoration_agent.solve.incumbents import Incumbents
from restoration_agent.solve.problem import Step
from restoration_agent.solve.proof import Proof
from restoration_agent.solve.proposals import proposals


def search(incumbents: Incumbents, hints: Sequence[Sequence[Step]]) -> None:
    """Good schedules, soon."""
    problem = incumbents.problem
    if problem.waiting.any() and problem.area.arcs:
        for wishes in hints:
            incumbents.consider(wishes)
        for wishes in () if incumbents.proven else proposals(problem, incumbents.deadline):
            incumbents.consider(wishes)
            if incumbents.proven:
                return
    if incumbents.best is None:
        incumbents.consider([])
    incumbents.round_promising(2)


def prove(incumbents: Incumbents) -> None:
    if incumbents.proven or not incumbents.problem.case.network.branches.symmetric:
        return
    Proof(incumbents).run()
