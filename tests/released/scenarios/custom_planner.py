"""A planner of your own, judged by the same grid and audit as the built-in one."""

from pathlib import Path

import restoration_agent
from restoration_agent import Command, Situation


class FirstTie:
    """Closes the first tie between a live and a dead bus, without looking at any limit."""

    def plan(self, situation: Situation) -> list[Command]:
        study, state = situation.study, situation.state
        live = dict(zip(study.net.bus.index, state["bus_energised"], strict=True))
        for tie in study.net.switch.query("not closed and et == 'l'").itertuples():
            line = study.net.line.loc[tie.element]
            if live[line.from_bus] != live[line.to_bus]:
                now_s = state["time_s"]
                return [Command(now_s, now_s + study.switching.remote_seconds, "switch", tie.Index, "close")]
        return []


if __name__ == "__main__":
    path = Path(__file__).with_name("case33bw.toml")
    for name, planner in (("first tie", FirstTie()), ("built-in", None)):
        summary = restoration_agent.run(path, planner=planner).summary
        print(f"{name}: {summary['ens_mwh']:.3f} MWh not supplied, {summary['violations']} violations")
