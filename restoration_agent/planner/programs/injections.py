"""Programs in the space of injections alone. The grid enters as tangents of its AC power flow, added
only where a limit is broken, so whatever comes out has passed that power flow."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from restoration_agent.planner.network import limits as envelope
from restoration_agent.planner.network.limits import BALANCE, BALANCE_BAND, HIGH_VOLTAGE, TOLERANCE
from restoration_agent.planner.network.powerflow import Flow
from restoration_agent.planner.problem.operating_points import OperatingPoints
from restoration_agent.planner.programs.dispatch import IDLE_COST, DispatchProgram
from restoration_agent.planner.programs.linear import Deadline

MAX_ROUNDS = 40  # of tangents; nearly all programs need fewer than ten
ROW_SCALE = 100.0  # keeps the solver's tolerance well below the power flow's
SLACK_COST = 1e4  # for each hundredth of a pu: far above any load's worth
PATIENT_ROUNDS = 7  # after these, each round widens the margin, or the last tangents would creep
MARGIN = np.array(
    [1e-5, 1e-5, 5e-5, 1e-4]
)  # by kind of monitor: tangents aim inside, so few rounds are needed
# Once the loads' cost rises by less than this share, only set-points that cost nothing still wander.
SETTLED = 2e-5
MOST_WIDENING = 64  # of the margin, which then grows fourfold in each round
WIDE_MARGIN = 200.0  # in those: where any safe solution will do, one well inside is found in a round or two
NEARLY_BINDING = np.array([0.005, 0.0, 0.1, 0.0])  # about what one more load moves a reading


class InjectionProgram(DispatchProgram):
    """With `elastic`, limits may be broken at a high price: the least violation is sought.

    Else points that repeat are one, but for those to be kept `apart` from the one before.
    """

    def __init__(
        self,
        points: OperatingPoints,
        deadline: Deadline,
        elastic: bool = False,
        margin: float = 1.0,
        apart: np.ndarray | bool = False,
    ) -> None:
        super().__init__(points, deadline, points.repeats & ~np.logical_or(apart, elastic))
        self.elastic, self.margin = elastic, margin
        self.last_objective = math.inf  # of the solution that `solve_safely` returned
        self._kinds = envelope.decode(self.grid.network, np.arange(len(self.grid.envelope.nominal)))[0]
        self._slack: dict[tuple[int, int], int] = {}
        self._concave_rows: dict[tuple[int, int], list[int]] = {}
        self._wide_rows: list[tuple[int, float]] = []  # with the limit that a narrow margin gives each
        self._may_give_up = False  # the margins of the tangents that are now added
        self._accepted = np.full(points.drawn.shape, np.nan, complex)  # the last safe solution of each point

    def solve_safely(self, any_safe: bool = False) -> np.ndarray | None:
        """The best solution that the power flow accepts (with `any_safe`, the first), or None."""
        refreshes, accepted, given = 3, None, self.margin
        margin, cost, widening = WIDE_MARGIN if any_safe else given, -math.inf, 1.0
        self._give_up_margins()
        for number in range(MAX_ROUNDS):
            outcome = self.solve()
            if outcome.values is None and self._give_up_margins():
                margin, widening, outcome = 0.25 if any_safe else given, 0.0, self.solve()
            if (values := outcome.values) is None:
                break
            settled, cost = outcome.objective - cost < SETTLED * abs(outcome.objective), outcome.objective
            widening *= 4 if settled and self.integers and not any_safe else 1
            creeping = 1.3 ** max(min(number - PATIENT_ROUNDS, 15), 0)
            self.margin = margin * max(min(widening, MOST_WIDENING), creeping)
            self._may_give_up = widening > 1 or margin == WIDE_MARGIN
            added, safe = self.add_cuts(values)
            if (safe and not added) or self.elastic:
                accepted, self.last_objective = values, self.highs.getInfo().objective_function_value
            if any_safe and safe:
                accepted = values
                break
            if not added:
                # Voltage rises less than its tangent says, so one taken far away gives away too much.
                if not (refreshes and self._refresh_concave(values)):
                    break
                refreshes -= 1
        self.margin, self._may_give_up = given, False
        return accepted

    def _give_up_margins(self) -> bool:
        for row, high in self._wide_rows:
            self.highs.changeRowBounds(row, -math.inf, high)
        had_some, self._wide_rows = bool(self._wide_rows), []
        return had_some

    def settle(self, columns: Any, choices: Sequence[Any]) -> np.ndarray | None:
        """Fixes the columns at the best of these whole choices. New tangents can only make one dearer."""
        promise = []
        for choice in choices:
            self.bound(columns, choice, choice)
            promise.append(self.solve().objective)
        best, least = None, math.inf
        for number in np.argsort(promise, kind="stable"):
            if promise[number] == math.inf or (
                best is not None and promise[number] > least - 2e-3 * abs(least)
            ):
                break
            self.bound(columns, choices[number], choices[number])
            if (values := self.solve_safely()) is not None and self.last_objective < least:
                best, least = values, self.last_objective
        if best is not None:
            self.bound(columns, best[columns].round(), best[columns].round())
        return best

    def add_cuts(self, values: np.ndarray, ahead: bool = False) -> tuple[int, bool]:
        """Cuts this solution off where it is unsafe; with `ahead`, also guards limits that it comes near.

        Returns the number of new rows, and whether the solution is safe.
        """
        before = self.row_count
        safe = self.add_facets(values, ahead)
        variable = self.variable_part(values)
        changed = ~(np.abs(variable - self._accepted).max(axis=0, initial=0) < 1e-10)
        # A tap controller carries a change in one point into the next.
        changed |= ahead or bool(self.grid.controllers.settings)
        slack = self._slack_values(values)
        for points, flow, share in self._flows(variable, changed & ~self.repeats):
            excess = envelope.readings(flow) - self.points.ceiling[:, points]
            unpaid = np.where(flow.converged, excess, -np.inf) - slack[:, points]
            within = points[flow.converged & (share == 1) & (excess.max(axis=0) <= TOLERANCE)]
            self._accepted[:, within] = variable[:, within]
            solved = (flow.converged & (share == 1)) | self.points.unchecked[points]
            safe &= bool(solved.all() and (unpaid if self.elastic else excess).max() <= TOLERANCE)
            if ahead:
                unpaid = unpaid + NEARLY_BINDING[self._kinds][:, None]
            if unpaid.max() > TOLERANCE:
                monitors, cases = self._worst(flow, unpaid)
                if self.grid.formers:
                    monitors, cases = self._with_both_sides(points, monitors, cases)
                self._add_tangents(flow, points, monitors, cases, variable[:, points] * share)
        return self.row_count - before, safe

    def _flows(self, variable: np.ndarray, among: np.ndarray) -> list[tuple[np.ndarray, Flow, np.ndarray]]:
        """Far beyond the limits there is no power flow to take tangents of, so step back until there is."""
        share = np.ones(len(self.points))
        for _ in range(12):
            flows = list(self.points.flows(self.points.drawn + variable * share, among=among))
            diverged = [point for points, flow in flows for point in points[~flow.converged].tolist()]
            if not diverged or self.points.unchecked[diverged].all():
                break
            share[diverged] *= 0.7
        return [(points, flow, share[points]) for points, flow in flows]

    def _slack_values(self, values: np.ndarray) -> np.ndarray:
        slack = np.zeros((len(self.grid.envelope.nominal), len(self.points)))
        for (monitor, point), column in self._slack.items():
            slack[monitor, point] = values[column] / ROW_SCALE if column < len(values) else 0.0
        return slack

    def _worst(self, flow: Flow, excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        worst = excess.max(axis=1)
        peaks = np.flatnonzero(envelope.local_peaks(flow, worst) & (worst > TOLERANCE))
        chosen = np.zeros(excess.shape, bool)
        if self.shares_columns:
            chosen[peaks, excess[peaks].argmax(axis=1)] = True
            chosen.flat[excess.argmax()] = True
        else:
            chosen[peaks] = True
            chosen[excess.argmax(axis=0), np.arange(excess.shape[1])] = True
        monitors, cases = np.nonzero(chosen & (excess > TOLERANCE))
        return monitors, cases

    def _tangents(
        self, flow: Flow, points: np.ndarray, monitors: np.ndarray, cases: np.ndarray, variable: np.ndarray
    ) -> tuple[tuple[np.ndarray, np.ndarray, np.ndarray], np.ndarray]:
        """How each reading grows with the columns, and what that comes to at `variable`."""
        gradient = envelope.gradients(flow, monitors, cases).conj() * ROW_SCALE
        return self.rows_for(gradient, points[cases]), (gradient * variable[:, cases]).real.sum(axis=0)

    def _slack_for(self, key: tuple[int, int]) -> int:
        """Where fuel cannot prevent every violation, it goes to the earliest."""
        if key not in self._slack:
            self._slack[key] = self.column(cost=SLACK_COST * (2 - key[1] / len(self.points)))
        return self._slack[key]

    def _with_both_sides(
        self, points: np.ndarray, monitors: np.ndarray, cases: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A tangent on an island's balance comes with one on its surplus, which replaces the last.

        One of those is enough for safety, and an old one would contradict the new tangent on its lack.
        """
        balance = self._kinds[monitors] == BALANCE
        first = len(self._kinds) - 4 * len(self.grid.formers)
        lack = first + (monitors[balance] - first) // 2 * 2
        pairs = sorted(set(zip(lack.tolist(), cases[balance].tolist(), strict=True)))
        for monitor, case in pairs:
            for row in self._concave_rows.pop((monitor + 1, points[case]), ()):
                self.release(row)
                self._wide_rows = [wide for wide in self._wide_rows if wide[0] != row]
        lack, both = np.array(pairs, int).reshape(-1, 2).T
        return np.concatenate([monitors[~balance], lack, lack + 1]), np.concatenate(
            [cases[~balance], both, both]
        )

    def _add_tangents(
        self, flow: Flow, points: np.ndarray, monitors: np.ndarray, cases: np.ndarray, variable: np.ndarray
    ) -> None:
        (rows, columns, slopes), there = self._tangents(flow, points, monitors, cases, variable)
        ceiling, kinds = self.points.ceiling[monitors, points[cases]], self._kinds[monitors]
        room = ceiling - envelope.readings(flow)[monitors, cases]
        # A limit that was widened to what is there anyway has no room for a margin.
        margin = self.margin * MARGIN[kinds] * (ceiling == self.grid.envelope.nominal[monitors])
        margin = np.where(room < 0, margin, np.minimum(margin, room))
        concave = (kinds == HIGH_VOLTAGE) | ((kinds == BALANCE) & (ceiling > 0))
        margin = np.where(kinds == BALANCE, np.minimum(margin, BALANCE_BAND / 4) * ~concave, margin)
        high = (room - margin) * ROW_SCALE + there
        keys = list(zip(monitors.tolist(), points[cases].tolist(), strict=True))
        soft = np.flatnonzero(self.elastic | concave)
        slack = np.array([self._slack_for(keys[pair]) for pair in soft], int)
        if len(soft):
            rows, columns, slopes = (
                np.append(rows, soft),
                np.append(columns, slack),
                np.append(slopes, -np.ones(len(soft))),
            )
        added = self.rows_at_most(rows, columns, slopes, high)
        if self._may_give_up and self.margin:
            self._wide_rows += zip(added, high + margin * ROW_SCALE * (1 - 0.25 / self.margin), strict=True)
        for pair in np.flatnonzero(concave):
            self._concave_rows.setdefault(keys[pair], []).append(added[pair])

    def _refresh_concave(self, values: np.ndarray) -> bool:
        """Takes the binding tangents on high voltage and on an island's surplus anew, if they are off."""
        if not self._concave_rows:
            return False
        duals = np.abs(self.highs.getSolution().row_dual)
        binding = [key for key, rows in self._concave_rows.items() if duals[rows].max() > 10 * IDLE_COST]
        variable, refreshed = self.variable_part(values), False
        for points, flow in self.points.flows(self.points.drawn + variable) if binding else ():
            excess = envelope.readings(flow) - self.points.ceiling[:, points]
            error = self._slack_values(values)[:, points] - excess
            place_of = {point: place for place, point in enumerate(points.tolist()) if flow.converged[place]}
            stale = [
                (monitor, place_of[point])
                for monitor, point in binding
                if point in place_of
                and error[monitor, place_of[point]] > TOLERANCE
                and not -2 * MARGIN[HIGH_VOLTAGE]
                < excess[monitor, place_of[point]]
                == -error[monitor, place_of[point]]
            ]
            for monitor, place in stale:
                for row in self._concave_rows.pop((monitor, points[place])):
                    self.release(row)
            if stale:
                self._add_tangents(flow, points, *np.array(stale).T, variable[:, points])  # type: ignore
                refreshed = True
        return refreshed
