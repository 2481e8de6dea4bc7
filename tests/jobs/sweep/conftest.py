import pytest

from restoration_agent.jobs.sweep import job, outage


@pytest.fixture
def in_this_process(monkeypatch):
    """Spares the start of workers. It lists the faults that were solved."""

    def solve(tasks, _):
        for case, task in tasks:
            solved.append(case.faults[0][:2])
            yield case, outage.solve_case(task)

    solved = []
    monkeypatch.setattr(job, "on_local_cores", solve)
    return solved
