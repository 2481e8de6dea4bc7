"""What `plan`, `run` and `replay` return."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandapower as pp
import pandas as pd

from restoration_agent.audit.record import Record
from restoration_agent.audit.verdict import Audit, audit
from restoration_agent.protocol.messages import AGENT, Command
from restoration_agent.protocol.plan import Plan
from restoration_agent.protocol.plan_file import commands_frame, plans_to_data
from restoration_agent.report import device_frames, frames
from restoration_agent.report.output import PathLike, csv_text, json_text, write_files
from restoration_agent.report.sheet import sheet_frame
from restoration_agent.report.summary import played_out, summary_of
from restoration_agent.report.terminal import plan_text, run_text
from restoration_agent.study.study import Study

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

INCOMPLETE = "incomplete"  # the folder for a run that broke off, so that it replaces no whole one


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
        return sheet_frame(self.study, self._commands, self.plans)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """As in summary.json."""
        return summary_of(self._audit, self.plans, self._commands, self._played_out())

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
        found = audit(study, record, as_written)
        self._history = found.history
        super().__init__(study, record.plans, self._history.commands, found)
        self.complete = record.end_s >= study.duration_s

    @property
    def safe(self) -> bool:
        """Every state has a power flow, and none is worse outside the rules than with no command."""
        return self._audit.safe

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
        return device_frames.dgs(self._history)

    @property
    def storages(self) -> pd.DataFrame:
        """Power and charge, for each dispatchable storage and state."""
        return device_frames.storages(self._history)

    @property
    def tap_pos(self) -> pd.DataFrame:
        """By second, for the transformers that the agent or a controller may move."""
        return device_frames.tap_positions(self._history)

    @property
    def curtailment(self) -> pd.DataFrame:
        """For each generator that was ever limited, and each state."""
        return device_frames.curtailment(self._history)

    @property
    def islands(self) -> pd.DataFrame:
        """One row for each time that a unit held an island."""
        return device_frames.islands(self._history)

    @property
    def other_commands(self) -> pd.DataFrame:
        """The orders of other senders than the agent: as `commands`, and their `sender`."""
        orders = [order for order in self._history.record.commands_by_sender if order[0] != AGENT]
        return commands_frame([command for _, command in orders]).assign(
            sender=[sender for sender, _ in orders]
        )

    @property
    def loads(self) -> pd.DataFrame:
        """The loads that lost supply, and what stands in the way of those left dark."""
        return frames.loads(self._history, self.plans)

    @property
    def findings(self) -> pd.DataFrame:
        return frames.findings(self.study, self._audit.findings)

    def figures(self) -> dict[str, Figure]:
        """The report's plotly figures, by name."""
        from restoration_agent.report.page import run_figures

        return run_figures(self._history)

    def _played_out(self) -> dict[str, Any]:
        return played_out(self._audit, self.complete)

    def _files(self) -> dict[str, str]:
        from restoration_agent.report.page import run_page

        return super()._files() | {
            "findings.csv": "\ufeff" + csv_text(self.findings),
            "grid.json": pp.to_json(self.study.net),
            "report.html": run_page(self._audit, self.summary, self.sheet, self.loads),
        }

    def write(self, out: PathLike) -> Path:
        whole = self.complete or self._history.record.ended
        return super().write(out if whole else Path(out, INCOMPLETE))

    def __str__(self) -> str:
        return run_text(self._audit, self.sheet, self.summary, self.loads, self.islands)
