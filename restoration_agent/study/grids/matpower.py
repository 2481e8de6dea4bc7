"""MATPOWER cases, through pandapower's converter. No MATLAB code is run."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
from pandapower.converter.pypower import from_ppc
from pandapower.pypower.idx_brch import BR_R, BR_STATUS, BR_X, F_BUS, T_BUS, TAP
from pandapower.pypower.idx_bus import BASE_KV, BUS_I, PD, QD
from pandapower.pypower.idx_gen import GEN_BUS
from scipy.io import loadmat

from restoration_agent.errors import InputError
from restoration_agent.study.files import check_size, read_text
from restoration_agent.study.grids.arithmetic import evaluate

LEAST_COLUMNS = {"bus": 13, "gen": 10, "branch": 11}
BUS_NUMBERS = {"bus": (BUS_I,), "gen": (GEN_BUS,), "branch": (F_BUS, T_BUS)}
SAVE_IT = "load it in MATPOWER and store it with savecase"
ASSIGNMENT = re.compile(r"\s*(mpc\.)?(\w+)\s*=(?!=)\s*(.*)", re.DOTALL)
CHANGES_THE_CASE = re.compile(r"\s*mpc(\.(bus|gen|branch|baseMVA)\b[^=]*)?\s*=(?!=)")
EMPTY_CASE = re.compile(r"\s*mpc\s*=\s*struct\s*(\(\s*\))?\s*")
PIECE = re.compile(r"'[^']*'|[\[\]{}();]|[^\[\]{}();']+|'")
BRANCHING = re.compile(r"\s*(if|for|while|switch|try)\b")
TEXT_OR_COMMENT = re.compile(r"('[^']*')|%.*")
# The statements that MATPOWER's distribution cases end with, without spaces and commas.
FROM_OHMS = "mpc.branch(:[BR_RBR_X])=mpc.branch(:[BR_RBR_X])/(Vbase^2/Sbase)"
FROM_KILOWATTS = re.compile(r"mpc\.bus\(:\[PDQD\]\)=mpc\.bus\(:\[PDQD\]\)/(1e3|1000)")
BY_POWER_FACTOR = re.compile(r"mpc\.bus\(:([PQ]D)\)=mpc\.bus\(:PD\)\*([^+-]+)")


def read_matpower(path: Path) -> pp.pandapowerNet:
    check_size(path)
    case = _from_mat(path) if path.suffix.lower() == ".mat" else _from_text(read_text(path))
    _check(case)
    for table, columns in BUS_NUMBERS.items():
        case[table][:, columns] -= 1
    branch = case["branch"]
    branch[branch[:, TAP] == 0, TAP] = 1
    names = {
        key: np.array(case[key], object)
        for table in LEAST_COLUMNS
        if len(case.get(key := f"{table}_name", ())) == len(case[table])
    }
    net = from_ppc({key: case[key] for key in ("baseMVA", *LEAST_COLUMNS)} | names)
    # The converter forgets the status of a branch between two voltage levels.
    between = (net._from_ppc_lookups["branch"].element_type == "impedance").to_numpy()
    net.impedance["in_service"] = branch[between, BR_STATUS] != 0
    if net.bus.name.isna().all():
        net.bus["name"] = (net.bus.index + 1).astype(str)
    return net


def _check(case: dict[str, Any]) -> None:
    for key in ("baseMVA", *LEAST_COLUMNS):
        if key not in case:
            raise InputError(f"not a MATPOWER case of version 2: it has no mpc.{key}")
    for table, least in LEAST_COLUMNS.items():
        if case[table].shape[1] < least:
            raise InputError(f"mpc.{table} has {case[table].shape[1]} columns; it needs {least}")
    numbers, counts = np.unique(case["bus"][:, BUS_I], return_counts=True)
    for number in numbers[(counts > 1) | (numbers < 1) | (numbers != numbers.round())]:
        raise InputError(f"mpc.bus: bus numbers must be distinct whole numbers from 1 up, unlike {number:g}")
    for table in ("gen", "branch"):
        for number in np.setdiff1d(case[table][:, BUS_NUMBERS[table]], numbers):
            raise InputError(f"mpc.{table} names bus {number:g}, which mpc.bus does not have")
    for number in case["bus"][~(case["bus"][:, BASE_KV] > 0), BUS_I]:
        raise InputError(f"mpc.bus: bus {number:g} has no baseKV; give it, since currents depend on it")
    if np.size(case.get("dcline", ())) and case["dcline"][:, 2:3].any():
        raise InputError("mpc.dcline cannot be modelled; replace it by a load or generator at each terminal")


def _from_mat(path: Path) -> dict[str, Any]:
    try:
        content = loadmat(path, simplify_cells=True)
    except NotImplementedError:
        raise InputError("a .mat file of version 7.3 is not read; save it with -v7") from None
    case = next((item for item in content.values() if isinstance(item, dict) and "bus" in item), content)
    matrices = (key for key in (*LEAST_COLUMNS, "dcline") if key in case)
    return case | {key: np.array(case[key], float, ndmin=2) for key in matrices}


def _from_text(text: str) -> dict[str, Any]:
    case: dict[str, Any] = {}
    variables: dict[str, float] = {}
    conditional = False
    for line, statement in _statements(text):
        conditional = conditional or bool(BRANCHING.match(statement))
        match = ASSIGNMENT.fullmatch(statement)
        if match and not match[1] and match[2] != "mpc":
            variables.pop(match[2], None)
            with contextlib.suppress(ValueError, LookupError):  # it matters only if the case uses it
                if not conditional:
                    variables[match[2]] = evaluate(_with_bases(match[3], case), variables)
        elif match and match[1] and match[2].endswith("_name"):
            case[match[2]] = [name.replace("''", "'") for name in re.findall(r"'((?:[^']|'')*)'", match[3])]
        elif match and match[1] and match[2] == "baseMVA" and not conditional:
            case["baseMVA"] = _number(match[3], variables, line)
        elif match and match[2] in (*LEAST_COLUMNS, "dcline") and _is_matrix(match[3]) and not conditional:
            case[match[2]] = _matrix(match[3].strip()[1:-1], variables, line)
        elif (
            CHANGES_THE_CASE.match(statement)
            and not EMPTY_CASE.fullmatch(statement)
            and (conditional or not _converted(case, statement, variables))
        ):
            raise InputError(f"line {line} changes the case by MATLAB code, which is not run; {SAVE_IT}")
    return case


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Without comments, each with its first line. A continued line ends in a vertical tab."""
    pending, first, depth, in_comment = list[str](), 1, 0, False
    for number, line in enumerate(text.split("\n"), 1):
        in_comment = line.strip() == "%{" or (in_comment and line.strip() != "%}")
        code = "" if in_comment else TEXT_OR_COMMENT.sub(r"\1", line)
        code, continued, _ = code.partition("...")
        for piece in (*PIECE.findall(code), "\v" if continued else "\n"):
            depth += (piece in ("[", "{", "(")) - (piece in ("]", "}", ")"))
            if depth <= 0 and piece in (";", "\n"):
                yield first, "".join(pending)
                pending, depth = [], 0
            else:
                first = first if pending else number
                pending.append(piece)
    if depth > 0:
        raise InputError(f"the bracket opened in line {first} is never closed; is the file cut short?")


def _is_matrix(text: str) -> bool:
    return text.startswith("[") and text.rstrip().endswith("]")


def _with_bases(text: str, case: dict[str, Any]) -> str:
    text = re.sub(r"mpc\.baseMVA", lambda _: repr(case["baseMVA"]), text)
    return re.sub(r"mpc\.bus\(\s*1\s*,\s*BASE_KV\s*\)", lambda _: repr(float(case["bus"][0, BASE_KV])), text)


def _number(text: str, variables: dict[str, float], line: int) -> float:
    try:
        return float(text)
    except ValueError:
        pass
    try:
        return evaluate(text, variables)
    except ValueError as error:
        shown = text if len(text) <= 40 else f"{text[:37]}..."
        raise InputError(f"line {line}: {shown!r} {error}; write its value, or {SAVE_IT}") from None


def _matrix(text: str, variables: dict[str, float], line: int) -> np.ndarray:
    rows: list[list[float]] = []
    for whole in text.split("\n"):
        for row in whole.split(";"):
            if cells := _cells(row):
                rows.append([_number(cell, variables, line) for cell in cells])
                if len(cells) != len(rows[0]):
                    raise InputError(
                        f"line {line} has {len(cells)} values, and the rows before it {len(rows[0])}"
                    )
        line += 1 + whole.count("\v")
    return np.array(rows, float, ndmin=2)


def _cells(row: str) -> list[str]:
    """As in MATLAB, "1 - 2" is one cell and "1 -2" is two."""
    cells, depth, joins = list[str](), 0, False
    for word in row.replace(",", " ").split():
        if cells and (
            depth > 0 or joins or word in ("+", "-") or word.startswith(("*", "/", "^", ".*", "./", ".^"))
        ):
            cells[-1] += f" {word}"
        else:
            cells.append(word)
        depth, joins = depth + word.count("(") - word.count(")"), word[-1] in "+-*/^"
    return cells


def _converted(case: dict[str, Any], statement: str, variables: dict[str, float]) -> bool:
    """Applies the statement if it is one of the usual closing conversions."""
    statement = re.sub(r"[\s,]", "", statement)
    try:
        if statement == FROM_OHMS:
            case["branch"][:, [BR_R, BR_X]] /= evaluate("Vbase^2/Sbase", variables)
        elif FROM_KILOWATTS.fullmatch(statement):
            case["bus"][:, [PD, QD]] /= 1000
        elif match := BY_POWER_FACTOR.fullmatch(statement):
            if not math.isfinite(factor := evaluate(match[2], variables)):
                return False
            case["bus"][:, PD if match[1] == "PD" else QD] = case["bus"][:, PD] * factor
        else:
            return False
    except (ValueError, LookupError):
        return False
    return True
