"""The grid's switching state at one second, and how operations change it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from enum import Enum
from typing import NamedTuple

import numpy as np

from restoration_agent.planner.problem.grid import Grid


class Gear(Enum):
    SWITCH = "switch"
    SYNCHRONISER = "switch that joins an island to a live part, whose unit then stops forming"
    BREAKER = "load breaker"
    TAP = "tap changer"


class Operation(NamedTuple):
    position: int  # among the network's switches or, for a breaker or a tap, its units
    close: bool  # for a tap: up
    gear: Gear = Gear.SWITCH

    def is_manual(self, grid: Grid) -> bool:
        return self.gear in (Gear.SWITCH, Gear.SYNCHRONISER) and bool(grid.manual[self.position])

    def starts_an_island(self, grid: Grid) -> bool:
        return self.gear is Gear.SWITCH and self.close and bool(grid.forming[self.position])

    def seconds(self, grid: Grid) -> int:
        slow = self.is_manual(grid) or self.starts_an_island(grid)
        return int(grid.switch_seconds[self.position]) if slow else grid.switching.remote_seconds

    def pool(self, grid: Grid) -> str | int:
        """Who can do it. A forming unit starts by itself."""
        return (
            self.position if self.starts_an_island(grid) else "manual" if self.is_manual(grid) else "remote"
        )


class Crew(NamedTuple):
    """Who operates, one operation at a time. Remote control is one more crew."""

    free_s: int
    under_way: Operation | None = None  # begun for an earlier plan; dropped if the crew gets other work
    due_s: int = 0


def idle_crews(grid: Grid, since_s: int) -> dict[str | int, tuple[Crew, ...]]:
    pools: dict[str | int, int] = {"remote": 1, "manual": grid.switching.crews}
    return {pool: (Crew(since_s),) * size for pool, size in (pools | dict.fromkeys(grid.formers, 1)).items()}


@dataclass(frozen=True, eq=False)
class State:
    time_s: int
    closed: np.ndarray  # by switch
    connected: np.ndarray  # by unit: its breaker is closed, or it has none
    live: np.ndarray  # by zone
    back_since_s: np.ndarray  # by unit: when it last got voltage back; NaN if it never lost it
    tap_steps: np.ndarray  # by unit: from the normal position
    energy_mwh: np.ndarray  # by device
    setpoints: tuple[complex | None, ...]  # by device: in force; None while it is left alone
    crews: dict[str | int, tuple[Crew, ...]] = field(default_factory=dict)  # by pool

    def supplied(self, grid: Grid) -> np.ndarray:
        return self.connected & self.live[grid.network.zone_of_unit]

    def ready_s(self, grid: Grid) -> np.ndarray:
        """By unit: when it may feed again. One that forms an island has had its start-up."""
        ready_s = self.back_since_s + grid.restart_s
        for switch, device in grid.formers.items():
            if self.closed[switch]:
                ready_s[grid.device_units[device]] = np.nan
        return ready_s

    def running(self, grid: Grid, time_s: int) -> np.ndarray:
        """The units that draw or may feed at `time_s`, if nothing is switched until then."""
        return self.supplied(grid) & ~(self.ready_s(grid) > time_s)

    def restarts_s(self, grid: Grid) -> list[int]:
        """When generators that are restarting will be ready."""
        ready_s = self.ready_s(grid)[self.supplied(grid)]
        return sorted(set(ready_s[ready_s > self.time_s].astype(int).tolist()))

    def dispatch_in_force(self, grid: Grid, slots: np.ndarray) -> np.ndarray:
        """[device, point]: what the devices give if they get no new set-point."""
        given = [device.fed_under(s, slots) for device, s in zip(grid.devices, self.setpoints, strict=True)]
        return np.nan_to_num(np.array(given, complex)).reshape(-1, len(slots))

    def due_s(self) -> dict[int, int]:
        """By switch: when slow work on it that is under way will end."""
        crews = (crew for pool, crews in self.crews.items() if pool != "remote" for crew in crews)
        return {crew.under_way.position: crew.due_s for crew in crews if crew.under_way is not None}

    def after(self, grid: Grid, operation: Operation, not_before_s: int = 0) -> State:
        """The state once the operation is done, as early as the crews and `not_before_s` allow."""
        pool, duration_s = operation.pool(grid), operation.seconds(grid)
        crews, earliest_s = list(self.crews[pool]), max(self.time_s + 1, not_before_s)

        def done_s(crew: Crew) -> int:
            if crew.under_way == operation and crew.due_s >= earliest_s:
                return crew.due_s
            return max(earliest_s, crew.free_s + duration_s)

        chosen = min(crews, key=lambda crew: (done_s(crew), crew.under_way not in (None, operation)))
        time_s = done_s(chosen)
        crews[crews.index(chosen)] = Crew(time_s)
        return self.switched(grid, operation, time_s, self.crews | {pool: tuple(crews)})

    def switched(
        self, grid: Grid, operation: Operation, time_s: int, crews: dict[str | int, tuple[Crew, ...]]
    ) -> State:
        """The state with the operation done at `time_s`."""
        closed, connected, live, tap_steps = self.closed, self.connected, self.live, self.tap_steps
        since_s = self.back_since_s
        if operation.gear is Gear.BREAKER:
            connected = connected.copy()
            connected[operation.position] = operation.close
        elif operation.gear is Gear.TAP:
            tap_steps = tap_steps.copy()
            tap_steps[operation.position] += 1 if operation.close else -1
        else:
            closed = closed.copy()
            closed[operation.position] = operation.close
            sides = grid.network.switch_zones[operation.position]
            if operation.gear is Gear.SYNCHRONISER:
                former = grid.former_of_zone(self.closed)[sides].max()
                closed[former], since_s = False, since_s.copy()
                since_s[grid.device_units[grid.formers[former]]] = np.nan
            if live[sides].any():
                live = grid.network.live_zones(closed)
        returned = connected & live[grid.network.zone_of_unit] & ~self.supplied(grid)
        since_s = np.where(returned, time_s, since_s)
        return State(
            time_s, closed, connected, live, since_s, tap_steps, self.energy_mwh, self.setpoints, crews
        )

    def repaired(self, grid: Grid, reaction_s: int) -> State:
        """In a grid whose faults have just been repaired; work on it can begin `reaction_s` later."""
        live = grid.network.live_zones(self.closed)
        since_s = np.where((live & ~self.live)[grid.network.zone_of_unit], self.time_s, self.back_since_s)
        return replace(
            self, live=live, back_since_s=since_s, crews=idle_crews(grid, self.time_s + reaction_s)
        )
