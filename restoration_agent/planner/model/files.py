"""The file formats that solvers read."""

from __future__ import annotations

import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pyomo.environ import ConcreteModel
from pyomo.opt import WriterFactory

Labeler = Callable[[Any], str]


def write_lp(model: ConcreteModel, path: Path, labeler: Labeler | None = None) -> dict[str, Any]:
    """Returns the variables and constraints by their names in the file."""
    text = io.StringIO()
    written = WriterFactory("lp").write(model, text, labeler=labeler)
    path.write_text(text.getvalue().replace(" ^ 2\n", " ^2\n"), "ascii")  # SCIP cannot read the first
    return dict(written.symbol_map.bySymbol)


def write_mps(model: ConcreteModel, path: Path, labeler: Labeler) -> None:
    """To minimise is the default, and not every reader knows the section that says so."""
    model.write(str(path), io_options={"labeler": labeler, "skip_objective_sense": True})
