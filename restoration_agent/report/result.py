"""What `plan`, `run` and `replay` return."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandapower as pp
import pandas as pd

from restoration_agent.audit.findings import seconds_covered
from restoration_agent.audit.record import Record
from restoration_agent.audit.verdict import Audit, audit
from restoration_agent.protocol.messages import Command
from restoration_agent.protocol.plan import Plan
from restoration_agent.protocol.plan_file import commands_frame, plans_to_data
from restoration_agent.report import frames
from restoration_agent.report.output import PathLike, csv_text, json_text, write_files
from restoration_agent.report.terminal import plan_text, run_text
from restoration_agent.study.study import Study

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

INCOMPLETE = "incomplete"  # the folder for a run that was cut short, so that it replaces no whole one


class PlanResult:
    """Plans and their commands. `str()` gives what the terminal shows."""

    def __init__(
        self, study: Study, plans: Sequence[Plan], commands: Sequence[Command], before: Audit
    ) -> None:
        """`before` covers at least the time until the first plan."""
        self.study, self.plans = study, list(plans)
        self._commands, self._audit = list(commands), before

    @property
    def commands(self) -> pd.DataFrame:
        """As in commands.csv."""
        return commands_frame(self._commands)

    @property
    def sheet(self) -> pd.DataFrame:
        """The commands in clock times and the grid's own names."""
        return frames.sheet(self.study, self._commands)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """As in summary.json."""
        done = [command for command in self._commands if command.status == "done"]
        return {
            "study": self.study.name,
            **self._played_out(),
            "predicted_ens_mwh": self._predicted_mwh(weighted=False),
            "predicted_weighted_ens_mwh": self._predicted_mwh(weighted=True),
            "operations": sum(command.action != "setpoint" for command in done),
            "plans": [{name: getattr(plan, name) for name in frames.PLAN_FIGURES} for plan in self.plans],
        }

    def _predicted_mwh(self, weighted: bool) -> float | None:
        """The first plan's own timeline, and what was lost before it was made."""
        for plan in self.plans[:1]:
            if (own_mwh := plan.weighted_ens_mwh if weighted else plan.ens_mwh) is not None:
                return own_mwh + self._audit.ens_mwh(weighted, until_s=plan.made_s)
        return None

    def _played_out(self) -> dict[str, Any]:
        return {}

    def _files(self) -> dict[str, str]:
        return {
            "commands.csv": csv_text(self.commands),
            "sheet.csv": "\ufeff" + csv_text(self.sheet),  # without the mark, Excel garbles names
            "plan.json": json_text(plans_to_data(self._commands, self.plans, self.study)),
            "summary.json": json_text(self.summary),
        }

    def write(self, out: PathLike) -> Path:
        """Returns the folder."""
        write_files(out, self._files())
        return Path(out)

    def __str__(self) -> str:
        return plan_text(self.study, self.plans, self.sheet, self.summary)


class Result(PlanResult):
    """A played-out run, and its audit."""

    def __init__(self, study: Study, record: Record, as_written: Sequence[Command] = ()) -> None:
        super().__init__(study, record.plans, record.commands, audit(study, record, as_written))
        self._history = self._audit.history
        self.complete = record.end_s >= study.duration_s

    @property
    def safe(self) -> bool:
        """The audit found no violation, other than what the grid would have had without any command."""
        return not self._audit.violations

    @property
    def timeline(self) -> pd.DataFrame:
        """By second of the run: supply, and the extremes of voltage and loading."""
        return frames.timeline(self._history, self.plans[0] if self.plans else None)

    @property
    def vm_pu(self) -> pd.DataFrame:
        return frames.voltages(self._history)

    @property
    def loading_percent(self) -> pd.DataFrame:
        return frames.loadings(self._history)

    @property
    def dgs(self) -> pd.DataFrame:
        return frames.dgs(self._history)

    @property
    def loads(self) -> pd.DataFrame:
        """The loads that lost supply, and what stands in the way of those left dark."""
        return frames.loads(self._history, self.plans)

    @property
    def findings(self) -> pd.DataFrame:
        return frames.findings(self._audit)

    def figures(self) -> dict[str, Figure]:
        """The report's plotly figures, by name."""
        from restoration_agent.report.page import run_figures

        return run_figures(self._history)

    def _played_out(self) -> dict[str, Any]:
        found = self._audit
        return {
            "complete": self.complete,
            "end_s": self._history.record.end_s,
            "ens_mwh": found.ens_mwh(),
            "weighted_ens_mwh": found.ens_mwh(weighted=True),
            "violations": len(found.violations),
            "violation_seconds": seconds_covered(found.violations),
            "inherited_violations": len(found.inherited),
            "inherited_violation_seconds": seconds_covered(found.inherited),
            "loads_shed": len({finding.index for finding in found.shed}),
            "loads_dark_at_end": int(self.loads.dark_at_end.sum()),
            "restored_s": found.restored_s,
        }

    def _files(self) -> dict[str, str]:
        from restoration_agent.report.page import run_page

        return super()._files() | {
            "findings.csv": "\ufeff" + csv_text(self.findings),
            "grid.json": pp.to_json(self.study.net),
            "report.html": run_page(self._history, self.summary, self.sheet, self.loads, self.findings),
        }

    def write(self, out: PathLike) -> Path:
        return super().write(out if self.complete else Path(out, INCOMPLETE))

    def __str__(self) -> str:
        return run_text(self.study, self.plans, self.sheet, self.summary, self.loads, self.findings)
