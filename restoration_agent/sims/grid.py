"""The grid simulator."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

from restoration_agent.errors import InputError
from restoration_agent.sims import entities
from restoration_agent.sims.base import Simulator, received, study_of

if TYPE_CHECKING:
    from restoration_agent.plant.plant import Plant

ADAPTER_STEP = 900  # mosaik-pandapower-2's default, in ticks


class GridSimulator(Simulator):
    """A pandapower grid with faults, switches and generators that trip."""

    META: ClassVar[dict[str, Any]] = {
        "type": "hybrid",
        "models": {
            "Grid": {
                "public": True,
                "params": ["study", "json", "xlsx", "net", "simbench", "network_function", "params"],
                "attrs": ["events", "commands", "state", "converged"],
                "trigger": ["events", "commands"],
            },
            **entities.descriptions(),
        },
        "extra_methods": ["get_extra_info", "get_net", "disable_elements", "enable_elements"],
    }

    def init(self, sid: str, time_resolution: float = 1.0, **params: Any) -> Any:
        self._step_given, self._step_ticks = "step_size" in params, params.pop("step_size", ADAPTER_STEP)
        if not self._step_ticks:
            self.meta["type"] = "event-based"
            for model in self.meta["models"].values():
                del model["trigger"]  # type: ignore[misc]
        self._net: Any = None
        self._plant: Plant | None = None
        self._children: list[dict[str, Any]] = []
        return super().init(sid, time_resolution, **params)

    def create(self, num: int, model: str, **params: Any) -> list[Any]:
        if model == "Grid":
            entity = self.sole_entity(num, model)
            self._load(params)
            self._children = entities.children(self._net)
            return [{**entity, "children": self._children}]
        from pandapower import create_gen

        if self._net is None:
            raise InputError(f"create the Grid before a {model}")
        bus = params["bus"]
        indices = [create_gen(self._net, bus, p_mw=0.0) for _ in range(num)]
        return [{"type": model, "eid": f"{model}-{index}", "rel": [f"Bus-{bus}"]} for index in indices]

    def _load(self, params: dict[str, Any]) -> None:
        from restoration_agent.plant.plant import Plant
        from restoration_agent.sims.plain_grid import read_plain

        self._has_study = params.get("study") is not None
        if not self._has_study:
            self._net, self._series = read_plain(params)
            return
        for name in params.keys() - {"study", "net"}:
            raise InputError(
                f"Grid: {name} cannot be combined with study; name the grid in the study's [grid]"
            )
        self._plant = Plant(study_of(params["study"], "Grid", params.get("net")))
        self._net = self._plant.flow.net
        if not self._step_given:
            self._step_ticks = None

    def setup_done(self) -> None:
        from restoration_agent.plant.plant import Plant
        from restoration_agent.sims.plain_grid import plain_study
        from restoration_agent.sims.ports import Ports

        if self._net is None:
            raise InputError("the grid simulator has no Grid entity")
        if self._plant is None:
            # Only now, since a scenario may edit its net until the run starts.
            self._plant = Plant(plain_study(self._net, self._series), self._net)
            if not self._series:
                self._plant.flow.remember(self._plant.columns())
            self._plant.flow.carry_bus_powers_as_elements()
        self._ports = Ports(self._plant)

    def step(self, time: int, inputs: Any, max_advance: int) -> int | None:
        plant = self._ports.plant
        plant.advance(self.second(time), received(inputs, "Grid", "events"))
        self._ports.write({eid: values for eid, values in inputs.items() if eid != "Grid"})
        plant.receive(received(inputs, "Grid", "commands"))
        if not self._has_study:
            plant.flow.forget()
        plant.measure()
        change_s = plant.next_change_s() if self._has_study else plant.next_happening_s()
        ticks = [] if change_s is None else [self.tick(change_s)]
        if self._step_ticks:
            ticks.append((time // self._step_ticks + 1) * self._step_ticks)
        return min(ticks, default=None)

    def get_data(self, outputs: Any) -> Any:
        return {eid: {name: self._read(eid, name) for name in names} for eid, names in outputs.items()}

    def _read(self, eid: str, attribute: str) -> Any:
        plant = self._ports.plant
        if eid != "Grid":
            return self._ports.read(eid, attribute)
        return plant.state() if attribute == "state" else plant.measure().converged

    def get_extra_info(self) -> dict[str, Any]:
        return {child["eid"]: child["extra_info"] for child in self._children}

    def get_net(self) -> Any:
        return self._net

    def disable_elements(self, elements: list[str]) -> None:
        self._put_in_service(elements, False)

    def enable_elements(self, elements: list[str]) -> None:
        self._put_in_service(elements, True)

    def _put_in_service(self, elements: list[str], in_service: bool) -> None:
        for name, index in map(entities.parse, elements):
            if name not in ("Load", "StaticGen", "Gen", "Storage"):
                raise InputError(f"a {name} cannot be disabled or enabled")
            table = entities.MODELS[name].table
            self._net[table].loc[index, "in_service"] = in_service
            if self._plant is not None:
                self._plant.in_service[table][self._net[table].index.get_loc(index)] = in_service


if __name__ == "__main__":
    raise SystemExit(GridSimulator.launch())
