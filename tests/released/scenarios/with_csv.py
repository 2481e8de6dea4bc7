"""Third-party simulators: mosaik-csv feeds PV into two buses, and records a voltage.

pip install mosaik-csv
"""

from pathlib import Path

import mosaik

import restoration_agent

HERE, START = Path(__file__).parent, "2026-06-21 11:00:00"
SIM_CONFIG: mosaik.SimConfig = {
    "CSV": {"python": "mosaik_csv:CSV"},
    "Writer": {"python": "mosaik_csv_writer:CSVWriter"},
}

with mosaik.World(SIM_CONFIG) as world:
    wiring = restoration_agent.wire(world, HERE / "case33bw.toml", out="out/with_csv")

    series = world.start("CSV", sim_start=START, datafile=str(HERE / "pv.csv"))
    for bus in (17, 32):
        world.connect(series.PV(), wiring.entity("Bus", bus), ("P_mw", "P_gen[MW]"))

    Path("out").mkdir(exist_ok=True)
    writer = world.start("Writer", start_date=START, output_file="out/voltage.csv").CSVWriter()
    world.connect(wiring.entity("Bus", 17), writer, "Vm[pu]", "energised")

    world.run(until=wiring.until, print_progress=False)

print(wiring.result())
