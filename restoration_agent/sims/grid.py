"""The grid simulator."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar

from restoration_agent.errors import InputError
from restoration_agent.sims import entities
from restoration_agent.sims.base import Simulator, received, study_of

if TYPE_CHECKING:
    from restoration_agent.plant.plant import Plant
    from restoration_agent.protocol.messages import Happening

ADAPTER_STEP = 900  # mosaik-pandapower-2's default, in ticks


class GridSimulator(Simulator):
    """A pandapower grid with faults, switches and generators that trip."""

    META: ClassVar[dict[str, Any]] = {
        "type": "hybrid",
        "models": {
            "Grid": {
                "public": True,
                "params": ["study", "json", "xlsx", "net", "simbench", "network_function", "params"],
                "attrs": ["events", "commands", "state", "converged", "states", "notes", "until"],
                "trigger": ["events", "commands", "until"],
            },
            **entities.descriptions(),
        },
        "extra_methods": ["get_extra_info", "get_net", "disable_elements", "enable_elements"],
    }

    def init(self, sid: str, time_resolution: float = 1.0, **params: Any) -> Any:
        self._step_given, self._step_ticks = "step_size" in params, params.pop("step_size", ADAPTER_STEP)
        if params.pop("step_on_inputs", False):
            for name, model in entities.MODELS.items():
                self.meta["models"][name]["trigger"] = [*model.controls, *model.inputs]
        if not self._step_ticks:
            self.meta["type"] = "event-based"
            for description in self.meta["models"].values():
                description.pop("trigger", None)
                description.pop("non-persistent", None)
        self._net: Any = None
        self._plant: Plant | None = None
        self._children: list[dict[str, Any]] = []
        self._with_children = params.pop("children", True)
        self._edited = False
        self._time = -1
        return super().init(sid, time_resolution, **params)

    def create(self, num: int, model: str, **params: Any) -> list[Any]:
        if model == "Grid":
            entity = self.sole_entity(num, model)
            self._load(params)
            self._children = entities.children(self._net) if self._with_children else []
            return [{**entity, "children": self._children}]
        from pandapower import create_gen

        if self._net is None:
            raise InputError(f"create the Grid before a {model}")
        if (bus := params.get("bus")) not in self._net.bus.index:
            raise InputError(f"{model}: the grid has no bus with index {bus!r}")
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
        self._net, self._study = self._plant.flow.net, self._plant.study
        if not self._step_given:
            self._step_ticks = None

    def setup_done(self) -> None:
        from restoration_agent.plant.plant import Plant
        from restoration_agent.sims.loop import Loop
        from restoration_agent.sims.plain_grid import plain_study
        from restoration_agent.sims.ports import Ports

        super().setup_done()
        if self._net is None:
            raise InputError("the grid simulator has no Grid entity")
        if self._plant is None:
            # Only now, since a scenario may edit its net until the run starts.
            self._plant = Plant(plain_study(self._net, self._series), self._net)
            if not self._series:
                self._plant.flow.remember(self._plant.columns())
            self._plant.flow.carry_bus_powers_as_elements()
        self._loop = Loop(self._plant, plain=not self._has_study)
        self._ports = Ports(self._loop)

    def step(self, time: int, inputs: Any, max_advance: int) -> int | None:
        from restoration_agent.protocol.checks import checked_orders

        loop, now_s, study = self._loop, self.second(time), self._loop.plant.study
        self.take_in(inputs, "Grid", "events", "commands")
        self._begin_tick(time)
        loop.expect(self._events(time, inputs))
        orders = [
            (sender, checked_orders(value, study, where))
            for sender, where, value in received(inputs, "Grid", "commands")
        ]
        loop.step(now_s, lambda: self._write(inputs), orders)
        loop.plant.measure()
        ticks = [] if loop.next_s is None else [self.tick(loop.next_s)]
        if self._step_ticks:
            ticks.append((time // self._step_ticks + 1) * self._step_ticks)
        return min(ticks, default=None)

    def _begin_tick(self, time: int) -> None:
        """The seconds since the last step come first, with that step's inputs."""
        if time > self._time:
            self._time, self._loop.states = time, []
            self._loop.run_until(self.second(time))

    def _events(self, time: int, inputs: Any) -> Iterator[Happening]:
        """An event takes place now or, if its `time_s` is within this tick, in that second."""
        from restoration_agent.protocol.checks import checked_events

        seconds = range(self.second(time), self.second(time + 1))
        for _, where, value in received(inputs, "Grid", "events"):
            for message in value if isinstance(value, list | tuple) else [value]:
                for event in checked_events(message, self._loop.plant.study, where):
                    time_s = message.get("time_s")
                    yield {**event, "time_s": int(time_s) if time_s in seconds else seconds.start}

    def _write(self, inputs: Any) -> bool:
        """Says whether the grid needs a new state."""
        changed = self._ports.write({eid: inputs[eid] for eid in inputs if eid not in ("Grid", "Agent")})
        if not self._has_study:
            self._loop.plant.flow.forget()  # the scenario may have edited its net
        edited, self._edited = self._edited, False
        return changed or edited or not self._has_study or self._step_given

    def get_data(self, outputs: Any) -> Any:
        self._loop.repeats_news &= self._loop.centre is not None or "state" in outputs.get("Grid", ())
        return {eid: {name: self._read(eid, name) for name in names} for eid, names in outputs.items()}

    def _read(self, eid: str, attribute: str) -> Any:
        loop = self._loop
        if eid != "Grid":
            return self._ports.read(eid, attribute)
        if attribute == "states":
            return [loop.state] if loop.plain else list(loop.states)
        if attribute == "notes":
            return self._ports.notes()
        return loop.state if attribute == "state" else loop.plant.measure().converged

    def get_extra_info(self) -> dict[str, Any]:
        return {child["eid"]: child["extra_info"] for child in self._children}

    def get_net(self) -> Any:
        return self._net

    def disable_elements(self, elements: list[str]) -> None:
        self._put_in_service(elements, False)

    def enable_elements(self, elements: list[str]) -> None:
        self._put_in_service(elements, True)

    def _put_in_service(self, elements: list[str], in_service: bool) -> None:
        for eid in elements:
            name, _, number = str(eid).partition("-")
            if name not in ("Load", "StaticGen", "Gen", "Storage"):
                raise InputError(f"{eid}: a {name} cannot be disabled or enabled")
            table, index = entities.MODELS[name].table, int(number) if number.isdigit() else -1
            if self._net is None or index not in self._net[table].index:
                raise InputError(f"the grid has no entity {eid}")
            self._net[table].loc[index, "in_service"] = in_service
            if self._plant is not None:
                self._plant.set_in_service(table, index, in_service)
        self._edited = True


if __name__ == "__main__":
    raise SystemExit(GridSimulator.launch())
