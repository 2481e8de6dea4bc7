"""Runs with no planner: commands written by hand, and a plant driven directly."""

import tempfile
from pathlib import Path

import pandapower as pp

import restoration_agent as ra
from restoration_agent.audit.record import Record
from restoration_agent.plant.plant import Plant
from restoration_agent.plant.script import script
from testbed.small import ring, study_of

HEADER = "issued_s,element,name,action,p_mw,q_mvar"


def replayed(rows, net=None, header=HEADER, **keys):
    """`rows` are those of a table of commands."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "commands.csv")).write_text("\n".join([header, *rows]))
        return ra.replay(study_of(ring() if net is None else net, **keys), path)


def recorded(study, actions=(), end_s=None):
    """`actions` are pairs of a second and a function of the plant."""
    plant, events, time_s = Plant(study), script(study), 0
    record = Record(end_s=end_s or study.duration_s, ended=True)
    while time_s < record.end_s:
        plant.advance(time_s, [event for event in events if event["time_s"] == time_s])
        for at_s, act in actions:
            if at_s == time_s:
                act(plant)
        record.add(plant.state())
        coming = [*(event["time_s"] for event in events), *(at_s for at_s, _ in actions)]
        time_s = min([plant.next_change_s(), *(at_s for at_s in coming if at_s > time_s)])
    return record


def order(at_s, element, index, action, sender="agent", **more):
    """An action for `recorded`."""
    message = {"id": at_s, "element": element, "index": index, "action": action, **more}
    return at_s, lambda plant: plant.receive([message], sender)


def found(result, verdict="violation"):
    """Such as ("overload", 30, 130)."""
    rows = result.findings[result.findings.verdict == verdict]
    return [tuple(row) for row in rows[["kind", "start_s", "end_s"]].values]


def with_battery(net, bus="B"):
    """It is named "battery"."""
    pp.create_storage(net, net.bus.index[net.bus.name == bus][0], 0, 1, name="battery")
    return net


def battery(energy_mwh=10, p_max_mw=4, **keys):
    usual = {"soc_percent": 100, "efficiency": 1, "startup_minutes": 1}
    return {"id": "battery", "p_max_mw": p_max_mw, "energy_mwh": energy_mwh, **usual, **keys}


def with_transformer(net):
    """The source moves behind the transformer "T", whose tap runs from -2 to 2, each step 2 % down."""
    high = pp.create_bus(net, 110, name="HV")
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -2, "tap_max": 2, "tap_pos": 0}
    tap |= {"tap_step_percent": 2, "tap_changer_type": "Ratio"}
    pp.create_transformer_from_parameters(net, high, 0, 40, 110, 20, 0.01, 0.1, 0, 0, name="T", **tap)
    net.ext_grid["bus"] = high
    return net
