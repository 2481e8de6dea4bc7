"""Programs in the space of injections alone. The grid enters as tangents of its AC power flow, added
only where a limit is broken, so whatever comes out has passed that power flow."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from restoration_agent.planner.network import limits as envelope
from restoration_agent.planner.network.limits import HIGH_VOLTAGE, LOADING, TOLERANCE
from restoration_agent.planner.network.powerflow import Flow
from restoration_agent.planner.problem.operating_points import OperatingPoints
from restoration_agent.planner.programs.linear import Deadline, LinearProgram

MAX_ROUNDS = 40
ROW_SCALE = 100.0  # keeps the solver's tolerance well below the power flow's
SLACK_COST = 1e4
# Per MW or Mvar, so that a DG does no more than it must. Much less, and the solver's tolerance lets
# set-points wander from round to round, with new tangents each time.
IDLE_COST = 1e-4
PATIENT_ROUNDS = 7  # after these, each round widens the margin
FACETS = 64  # of the polygon inside a DG's half circle: it gives up 0.03 % of the rating
MARGIN = np.array([1e-5, 1e-5, 5e-5])  # by kind of monitor: tangents aim inside, so few rounds are needed
NEARLY_BINDING = np.array([0.005, 0.0, 0.1])
LAST_DROP_MWH = 1e-5  # stays in the tank, so that rounding cannot stop a DG
FLAT = 1e-9


class Feed(NamedTuple):
    """The columns of one DG's set-point."""

    dg: int
    points: Sequence[int]
    p: int
    q_out: int
    q_in: int


class InjectionProgram(LinearProgram):
    """With `elastic`, limits may be broken at a high price: the least violation is sought."""

    def __init__(
        self, points: OperatingPoints, deadline: Deadline, elastic: bool = False, margin: float = 1.0
    ) -> None:
        super().__init__(deadline)
        self.points, self.grid = points, points.grid
        self.elastic, self.margin = elastic, margin
        self.feeds: list[Feed] = []
        self.fuel_rows: dict[int, int] = {}
        self._entries: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self._matrix: csr_matrix | None = None
        self._slack: dict[tuple[int, int], int] = {}
        self._high_voltage_rows: dict[tuple[int, int], list[int]] = {}
        self._facets: set[tuple[int, int]] = set()
        self._shared = False

    def draws(self, unit: int, column: int, points: Any, power: Any) -> None:
        """The unit draws `power` times the column's value in these points."""
        points = np.atleast_1d(points)
        self._shared |= len(points) == len(self.points) > 1 and not self.grid.cold_load.extra
        rows = unit * len(self.points) + points
        self._entries.append((rows, np.full(len(rows), column), np.broadcast_to(power, rows.shape)))

    def feed(self, dg: int, points: Sequence[int]) -> Feed:
        """One set-point of a DG, within its ratings, for all these points."""
        rating, unit = self.grid.dgs[dg], self.grid.dg_units[dg]
        q_min, q_max = max(rating.q_min_mvar, -rating.s_max_mva), min(rating.q_max_mvar, rating.s_max_mva)
        p = self.column(0, min(rating.p_max_mw, rating.s_max_mva), IDLE_COST)
        q_out = self.column(max(q_min, 0), max(q_max, 0), IDLE_COST)
        q_in = self.column(max(-q_max, 0), max(-q_min, 0), IDLE_COST)
        for column, power in ((p, -1), (q_out, -1j), (q_in, 1j)):
            self.draws(unit, column, points, power)
        self.feeds.append(Feed(dg, points, p, q_out, q_in))
        return self.feeds[-1]

    def feed_each_point(self, hours: np.ndarray, fuel_mwh: np.ndarray) -> None:
        """A set-point for every DG in every point in which it can run, within its fuel."""
        for dg, unit in enumerate(self.grid.dg_units):
            points = np.flatnonzero(self.points.on[unit]).tolist()
            energy = {self.feed(dg, [point]).p: hours[point] for point in points}
            if energy and math.isfinite(fuel_mwh[dg]):
                self.fuel_rows[dg] = self.row(energy, high=max(fuel_mwh[dg] - LAST_DROP_MWH, 0))

    def dispatch(self, values: np.ndarray) -> np.ndarray:
        result = np.zeros((len(self.grid.dgs), len(self.points)), complex)
        for feed in self.feeds:
            result[feed.dg, feed.points] = complex(values[feed.p], values[feed.q_out] - values[feed.q_in])
        return result

    @property
    def matrix(self) -> csr_matrix:
        """From the columns to the power drawn, flattened from [unit, point]."""
        if self._matrix is None:
            parts = [np.concatenate(part) for part in zip(*self._entries, strict=True)] or [np.zeros(0)] * 3
            shape = (self.points.drawn.size, self.column_count)
            self._matrix = csr_matrix((parts[2], (parts[0], parts[1])), shape=shape, dtype=complex)
        return self._matrix

    def drawn(self, values: np.ndarray) -> np.ndarray:
        return self.points.drawn + self._variable_part(values)

    def _variable_part(self, values: np.ndarray) -> np.ndarray:
        return (self.matrix @ values[: self.matrix.shape[1]]).reshape(self.points.drawn.shape)

    def solve_safely(self, any_safe: bool = False) -> np.ndarray | None:
        """The best solution that the power flow accepts (with `any_safe`, the first), or None."""
        refreshes, accepted, margin = 3, None, self.margin
        for number in range(MAX_ROUNDS):
            self.margin = margin * 1.3 ** max(min(number - PATIENT_ROUNDS, 15), 0)
            values = self.solve().values
            if values is None:
                break
            added, safe = self.add_cuts(values)
            if (safe and not added) or self.elastic:
                accepted = values
            if any_safe and accepted is not None:
                break
            if not added:
                # Voltage rises less than its tangent says, so one taken far away gives away too much.
                if not (refreshes and self._refresh_high_voltage(values)):
                    break
                refreshes -= 1
        self.margin = margin
        return accepted

    def settle(self, columns: Any, choices: Sequence[Any]) -> np.ndarray | None:
        """Fixes the columns at whichever of the choices promises most and is safe."""
        promise = []
        for choice in choices:
            self.bound(columns, choice, choice)
            promise.append(self.solve().objective)
        for number in np.argsort(promise, kind="stable"):
            self.bound(columns, choices[number], choices[number])
            if promise[number] < math.inf and (values := self.solve_safely()) is not None:
                return values
        return None

    def add_cuts(self, values: np.ndarray, ahead: bool = False) -> tuple[int, bool]:
        """Cuts this solution off where it is unsafe; with `ahead`, also guards limits that it comes near.

        Returns the number of new rows, and whether the solution is safe.
        """
        before, safe = self.row_count, True
        self._add_facets(values, ahead)
        variable = self._variable_part(values)
        for points, flow, share in self._flows(variable):
            excess = envelope.readings(flow) - self.grid.envelope.ceiling[:, self.points.slots[points]]
            unpaid = np.where(flow.converged, excess, -np.inf) - self._slack_values(values, points)
            paid = unpaid if self.elastic else excess
            safe &= bool(flow.converged.all() and (share == 1).all() and paid.max() <= TOLERANCE)
            if ahead:
                unpaid = unpaid + NEARLY_BINDING[self._kinds(np.arange(len(unpaid)))][:, None]
            if unpaid.max() > TOLERANCE:
                monitors, cases = self._worst(flow, unpaid)
                self._add_tangents(flow, points, monitors, cases, variable[:, points] * share)
        return self.row_count - before, safe

    def _flows(self, variable: np.ndarray) -> list[tuple[np.ndarray, Flow, np.ndarray]]:
        """Far beyond the limits there is no power flow to take tangents of, so step back until there is."""
        share = np.ones(len(self.points))
        for _ in range(12):
            flows = list(self.points.flows(self.points.drawn + variable * share))
            diverged = np.concatenate([points[~flow.converged] for points, flow in flows])
            if not len(diverged):
                break
            share[diverged] *= 0.7
        return [(points, flow, share[points]) for points, flow in flows]

    def _kinds(self, monitors: np.ndarray) -> np.ndarray:
        return np.minimum(monitors // self.grid.network.node_count, LOADING)

    def _slack_values(self, values: np.ndarray, points: np.ndarray) -> np.ndarray | float:
        if not self._slack:
            return 0.0
        slack = np.zeros((len(self.grid.envelope.nominal), len(self.points)))
        for (monitor, point), column in self._slack.items():
            slack[monitor, point] = values[column] / ROW_SCALE if column < len(values) else 0.0
        return slack[:, points]

    def _worst(self, flow: Flow, excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        worst = excess.max(axis=1)
        peaks = np.flatnonzero(envelope.local_peaks(flow, worst) & (worst > TOLERANCE))
        chosen = np.zeros(excess.shape, bool)
        if self._shared:
            chosen[peaks, excess[peaks].argmax(axis=1)] = True
            chosen.flat[excess.argmax()] = True
        else:
            chosen[peaks] = True
            chosen[excess.argmax(axis=0), np.arange(excess.shape[1])] = True
        monitors, cases = np.nonzero(chosen & (excess > TOLERANCE))
        return monitors, cases

    def _add_tangents(
        self, flow: Flow, points: np.ndarray, monitors: np.ndarray, cases: np.ndarray, variable: np.ndarray
    ) -> None:
        limits, kinds = self.grid.envelope, self._kinds(monitors)
        gradient = envelope.gradients(flow, monitors, cases).conj() * ROW_SCALE
        units, pairs = np.nonzero(np.abs(gradient) > FLAT)
        spread = csr_matrix(
            (gradient[units, pairs], (pairs, units * len(self.points) + points[cases[pairs]])),
            shape=(len(monitors), self.matrix.shape[0]),
        )
        rows = (spread @ self.matrix).real.tocoo()
        ceiling = limits.ceiling[monitors, self.points.slots[points[cases]]]
        room = ceiling - envelope.readings(flow)[monitors, cases]
        # A limit that was widened to what is there anyway has no room for a margin.
        margin = self.margin * MARGIN[kinds] * (ceiling == limits.nominal[monitors])
        room = np.where(room < 0, room - margin, np.maximum(room - margin, 0))
        high = room * ROW_SCALE + (gradient * variable[:, cases]).real.sum(axis=0)
        keys = list(zip(monitors.tolist(), points[cases].tolist(), strict=True))
        soft = np.flatnonzero(self.elastic | (kinds == HIGH_VOLTAGE))
        for pair in soft:
            if keys[pair] not in self._slack:
                self._slack[keys[pair]] = self.column(cost=SLACK_COST * self._urgency(keys[pair][1]))
        slack = np.array([self._slack[keys[pair]] for pair in soft], int)
        entries = (
            np.append(rows.data, -np.ones(len(soft))),
            (np.append(rows.row, soft), np.append(rows.col, slack)),
        )
        added = self.rows_at_most(csr_matrix(entries, shape=(len(keys), self.column_count)), high)
        for pair in np.flatnonzero(kinds == HIGH_VOLTAGE):
            self._high_voltage_rows.setdefault(keys[pair], []).append(added[pair])

    def _urgency(self, point: int) -> float:
        """Where fuel cannot prevent every violation, it goes to the earliest."""
        return 2 - point / len(self.points)

    def _refresh_high_voltage(self, values: np.ndarray) -> bool:
        """Takes the binding high-voltage tangents anew at this solution, if they are off."""
        if not self._high_voltage_rows:
            return False
        duals = np.abs(self.highs.getSolution().row_dual)
        binding = [key for key, rows in self._high_voltage_rows.items() if duals[rows].max() > 10 * IDLE_COST]
        variable, refreshed = self._variable_part(values), False
        for points, flow in self.points.flows(self.points.drawn + variable) if binding else ():
            excess = envelope.readings(flow) - self.grid.envelope.ceiling[:, self.points.slots[points]]
            error = self._slack_values(values, points) - excess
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
                for row in self._high_voltage_rows.pop((monitor, points[place])):
                    self.release(row)
            if stale:
                self._add_tangents(flow, points, *np.array(stale).T, variable[:, points])  # type: ignore
                refreshed = True
        return refreshed

    def _add_facets(self, values: np.ndarray, ahead: bool) -> None:
        width = math.pi / FACETS
        for number, feed in enumerate(self.feeds):
            p, q = values[feed.p], values[feed.q_out] - values[feed.q_in]
            apothem = self.grid.dgs[feed.dg].s_max_mva * math.cos(width / 2)
            nearest = min(int((math.atan2(q, max(p, 0)) + math.pi / 2) / width), FACETS - 1)
            angle = (nearest + 0.5) * width - math.pi / 2
            if p * math.cos(angle) + q * math.sin(angle) <= apothem * (0.8 if ahead else 1) + 1e-7:
                continue
            for facet in {nearest + offset for offset in (-9, -3, -1, 0, 1, 3, 9)}:
                if 0 <= facet < FACETS and (number, facet) not in self._facets:
                    self._facets.add((number, facet))
                    angle = (facet + 0.5) * width - math.pi / 2
                    sine = math.sin(angle)
                    self.row({feed.p: math.cos(angle), feed.q_out: sine, feed.q_in: -sine}, high=apothem)
