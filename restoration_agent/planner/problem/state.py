"""The grid's switching state at one second, and how operations change it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from restoration_agent.planner.problem.grid import Grid


class Operation(NamedTuple):
    position: int  # among the network's switches or, for a load breaker, its units
    close: bool
    at_load: bool = False


class Crew(NamedTuple):
    """Who operates, one operation at a time. Remote control is one more crew."""

    free_s: int
    under_way: Operation | None = None  # begun for an earlier plan; dropped if the crew gets other work
    due_s: int = 0


@dataclass(frozen=True, eq=False)
class State:
    time_s: int
    closed: np.ndarray  # by switch
    connected: np.ndarray  # by unit: its breaker is closed, or it has none
    live: np.ndarray  # by zone
    back_since_s: np.ndarray  # by unit: when it last got voltage back; NaN if it never lost it
    fuel_mwh: np.ndarray  # by DG
    remote: tuple[Crew, ...]
    crews: tuple[Crew, ...]

    def supplied(self, grid: Grid) -> np.ndarray:
        return self.connected & self.live[grid.network.zone_of_unit]

    def running(self, grid: Grid, time_s: int) -> np.ndarray:
        """The units that draw or may feed at `time_s`, if nothing is switched until then."""
        return self.supplied(grid) & ~(self.back_since_s + grid.restart_s > time_s)

    def restarts_s(self, grid: Grid) -> list[int]:
        """When generators that are restarting will be ready."""
        ready_s = (self.back_since_s + grid.restart_s)[self.supplied(grid)]
        return np.unique(ready_s[ready_s > self.time_s]).astype(int).tolist()

    def after(self, grid: Grid, operation: Operation, not_before_s: int = 0) -> State:
        """The state once the operation is done, as early as the crews and `not_before_s` allow."""
        manual = not operation.at_load and grid.manual[operation.position]
        crews = list(self.crews if manual else self.remote)
        duration_s = grid.switching.manual_seconds if manual else grid.switching.remote_seconds
        earliest_s = max(self.time_s + 1, not_before_s)

        def done_s(crew: Crew) -> int:
            if crew.under_way == operation and crew.due_s >= earliest_s:
                return crew.due_s
            return max(earliest_s, crew.free_s + duration_s)

        chosen = min(crews, key=lambda crew: (done_s(crew), crew.under_way not in (None, operation)))
        time_s = done_s(chosen)
        crews[crews.index(chosen)] = Crew(time_s)
        switched = self.switched(grid, operation, time_s)
        return replace(switched, crews=tuple(crews)) if manual else replace(switched, remote=tuple(crews))

    def switched(self, grid: Grid, operation: Operation, time_s: int) -> State:
        """The state with the operation done at `time_s`, whoever does it."""
        closed, connected, live = self.closed, self.connected, self.live
        if operation.at_load:
            connected = connected.copy()
            connected[operation.position] = operation.close
        else:
            closed = closed.copy()
            closed[operation.position] = operation.close
            if live[grid.network.switch_zones[operation.position]].any():
                live = grid.network.live_zones(closed)
        returned = connected & live[grid.network.zone_of_unit] & ~self.supplied(grid)
        since_s = np.where(returned, time_s, self.back_since_s)
        return replace(
            self, time_s=time_s, closed=closed, connected=connected, live=live, back_since_s=since_s
        )

    def repaired(self, grid: Grid, reaction_s: int) -> State:
        """In a grid whose faults have just been repaired; work on it can begin `reaction_s` later."""
        live, idle = grid.network.live_zones(self.closed), (Crew(self.time_s + reaction_s),)
        since_s = np.where((live & ~self.live)[grid.network.zone_of_unit], self.time_s, self.back_since_s)
        return replace(self, live=live, back_since_s=since_s, remote=idle, crews=idle * len(self.crews))
