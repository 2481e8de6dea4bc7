"""MATPOWER cases, through pandapower's converter. No MATLAB code is run."""

from __future__ import annotations

import re
import shutil
import tempfile
from pathlib import Path

import pandapower as pp
from pandapower.converter.matpower import from_mpc

from restoration_agent.errors import InputError
from restoration_agent.study.files import check_size, read_text

# MATPOWER's distribution cases hold ohms and kW, and end with these two statements.
FROM_OHMS = "mpc.branch(:,[BR_RBR_X])=mpc.branch(:,[BR_RBR_X])/(Vbase^2/Sbase);"
FROM_KILOWATTS = "mpc.bus(:,[PD,QD])=mpc.bus(:,[PD,QD])/1e3;"
CHANGES_THE_CASE = re.compile(r"\s*mpc(\.\w+\s*\(.*\)\s*=|\s*=)")


def read_matpower(path: Path) -> pp.pandapowerNet:
    check_size(path)
    statements: set[str] = set()
    with tempfile.TemporaryDirectory() as folder:
        case = Path(folder, "case").with_suffix(path.suffix.lower())
        if case.suffix == ".mat":
            shutil.copyfile(path, case)
        else:
            lines, statements = _data_lines(read_text(path))
            case.write_text("\n".join(lines) + "\n", "ascii", errors="replace")
        net = from_mpc(str(case))
    if FROM_OHMS in statements:
        if len(net.trafo) or len(net.impedance):
            raise InputError("it gives transformers in ohms; load it in MATPOWER and store it with savecase")
        net.line[["r_ohm_per_km", "x_ohm_per_km"]] /= net.bus.vn_kv.iloc[0] ** 2 / net.sn_mva
    if FROM_KILOWATTS in statements:
        net.load[["p_mw", "q_mvar"]] /= 1000
        net.sgen.loc[~net.sgen.controllable.astype(bool), ["p_mw", "q_mvar"]] /= 1000
    if net.bus.name.isna().all():
        net.bus["name"] = (net.bus.index + 1).astype(str)
    return net


def _data_lines(text: str) -> tuple[list[str], set[str]]:
    """The file without comments and code, and the unit conversions that it had."""
    lines, statements = [], set()
    for number, line in enumerate(text.split("\n"), 1):
        code = line.partition("%")[0].rstrip()
        statement = "".join(code.split())
        if statement in (FROM_OHMS, FROM_KILOWATTS):
            statements.add(statement)
        elif CHANGES_THE_CASE.match(code):
            raise InputError(
                f"line {number} changes the case by MATLAB code, which is not run; "
                "load it in MATPOWER and store it with savecase"
            )
        else:
            lines.append(code)
    return lines, statements
