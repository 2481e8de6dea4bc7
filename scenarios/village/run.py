"""A restoration among other people's simulators: households, PV, a Q(U) controller and a lossy link.

    pip install mosaik-csv mosaik-householdsim mosaik-pv
    python scenarios/village/run.py

    weather (mosaik-csv) -> PV (mosaik-pv) ----> +------+ -- states --> +-------+
    households (mosaik-householdsim) ----------> | grid |  lossy link   | agent |
    Q(U) controller <- voltage, reactive power -> +------+ <- commands - +-------+

The weather and the households' profiles are made up here, from a seed.
"""

import json
import math
from pathlib import Path

import mosaik
import mosaik_api_v3
import numpy as np
import pandas as pd

import restoration_agent

OUT = Path("out", "village")
ESTATES, BLOCKS, FLATS = (50, 53, 56, 59, 62, 65), 8, 40  # buses; blocks of flats at each; flats in each
PARKS_MW = {52: 0.6, 61: 0.5, 67: 0.4}  # PV by bus, at 1000 W/m²
EFFICIENCY = 0.2


class VoltVar(mosaik_api_v3.Simulator):
    """An inverter's Q(U) curve with a dead band, once a minute."""

    def __init__(self) -> None:
        model = {"public": True, "params": ["q_max_mvar"], "attrs": ["Vm[pu]", "Q[MVar]"]}
        super().__init__({"type": "hybrid", "models": {"Inverter": model | {"non-persistent": ["Q[MVar]"]}}})
        self.q_max_mvar: dict[str, float] = {}

    def create(self, num, model, q_max_mvar):
        self.q_max_mvar[eid := f"Inverter-{len(self.q_max_mvar)}"] = q_max_mvar
        return [{"eid": eid, "type": model}]

    def step(self, time, inputs, max_advance):
        self.q_mvar = {}
        for eid, attributes in inputs.items():
            (vm_pu,) = attributes["Vm[pu]"].values()
            share = 0.0 if math.isnan(vm_pu) else np.interp(vm_pu, [0.95, 0.98, 1.02, 1.05], [1, 0, 0, -1])
            self.q_mvar[eid] = round(float(share) * self.q_max_mvar[eid], 3)
        return time + 60

    def get_data(self, outputs):
        return {eid: {"Q[MVar]": self.q_mvar[eid]} for eid in outputs}


def write_weather(times: pd.DatetimeIndex, random: np.random.Generator) -> str:
    clouds = np.convolve(random.random(len(times) + 2) < 0.25, np.ones(3) / 3, "valid")
    pd.DataFrame({"DNI": 850 * (1 - 0.7 * clouds)}, times.rename("time")).to_csv(OUT / "weather.csv")
    return str(OUT / "weather.csv")


def write_households(times: pd.DatetimeIndex, random: np.random.Generator) -> str:
    """In mosaik-householdsim's format, with one profile for each block."""
    count, dates = len(ESTATES) * BLOCKS, times.strftime("%Y-%m-%d %H:%M")
    meta = {"start_date": dates[0], "resolution": 5, "unit": "W", "num_profiles": count}
    watts = random.gamma(2, 225, (len(times), count, FLATS)).sum(axis=2).round()
    lines = ["# meta", json.dumps(meta), "# id_lists", json.dumps({"village": ESTATES * BLOCKS}), "# attrs"]
    lines += ["num_hh" + f",{FLATS}" * count, "num_residents" + f",{2 * FLATS}" * count, "# profiles"]
    lines += [",".join([date, *map(str, row)]) for date, row in zip(dates, watts, strict=True)]
    (OUT / "households.data").write_text("\n".join(lines) + "\n")
    return str(OUT / "households.data")


def main() -> None:
    study = restoration_agent.load_study(Path(__file__).with_name("study.toml"))
    start, random = f"{study.start:%Y-%m-%d %H:%M:%S}", np.random.default_rng(1)
    times = pd.date_range(start, periods=study.duration_s // 300 + 1, freq="5min")
    OUT.mkdir(parents=True, exist_ok=True)
    config: mosaik.SimConfig = {
        "Weather": {"python": "mosaik_csv:CSV"},
        "PV": {"python": "mosaik_components.pv.pvsimulator:PVSimulator"},
        "Households": {"python": "mosaik_components.household.mosaik:Simulator"},
        "VoltVar": {"python": f"{__name__}:VoltVar"},
    }
    with mosaik.World(config, skip_greetings=True, configure_logging=False) as world:
        wiring = restoration_agent.wire(world, study, out=OUT)

        households = world.start("Households").ResidentialLoads(
            sim_start=start, profile_file=write_households(times, random), grid_name="village"
        )
        for block, bus in zip(households.children, ESTATES * BLOCKS, strict=True):
            world.connect(
                block, wiring.entity("Bus", bus), ("P_out", "P_load[MW]"), transform=lambda watts: watts / 1e6
            )

        weather = world.start("Weather", sim_start=start, datafile=write_weather(times, random)).Data()
        parks, inverters = world.start("PV", start_date=start, step_size=300), world.start("VoltVar")
        for index, peak_mw in PARKS_MW.items():
            bus = wiring.entity("Bus", index)
            park = parks.PV(latitude=53, area=peak_mw * 1000 / EFFICIENCY, efficiency=EFFICIENCY, el_tilt=35)
            world.connect(weather, park, ("DNI", "DNI[W/m2]"))
            world.connect(park, bus, ("P[MW]", "P_gen[MW]"))
            inverter = inverters.Inverter(q_max_mvar=0.33 * peak_mw)
            world.connect(bus, inverter, "Vm[pu]")
            world.connect(inverter, bus, ("Q[MVar]", "Q_gen[MVar]"), time_shifted=1)

        world.run(until=wiring.until, print_progress=False)

    print(f"{wiring.result()}\nReport: {OUT / 'report.html'}")


if __name__ == "__main__":
    main()
