"""python -m testbed.exhaustive FAMILY SEED [LAST]: one seed in full, or the claims that fail on a range."""

import argparse
from dataclasses import fields

from testbed.exhaustive.checks import Case, checks
from testbed.exhaustive.families import FAMILIES
from testbed.referee import play


def show_grid(grid):
    for number, line in enumerate(grid.lines):
        switches = [index for index, (at, _) in enumerate(grid.switches) if at == number]
        words = [f"{line.ohm:.2f} ohm", f"{line.mva:.2f} MVA"]
        words += [f"{line.switch} switch {switches}"] * bool(switches) + ["open"] * (not line.closed)
        words += [f"FAULT at {line.fault_s} s"] * (line.fault_s is not None)
        print("trafo" if line.transformer else "line", "{}-{}:".format(*line.ends), ", ".join(words))
    for bus, power in grid.load_mva.items():
        print(f"load {bus}: {power:.2f} MVA times {grid.factors[bus]}, priority {grid.priority[bus]}")
    for field in fields(grid)[4:]:
        print(f"{field.name}: {getattr(grid, field.name)}")


def show_commands(case, commands):
    print(commands.to_string(index=False) if len(commands) else "no command")
    try:
        played = play(case.study, commands, case.flow)
    except AssertionError as error:
        print(f"referee: {error}")
    else:
        whole_mwh, all_mwh = played.whole_slots_mwh(case.from_s), played.weighted_mwh(case.from_s)
        print(
            f"referee: safe; {all_mwh:.5f} played out, {whole_mwh:.5f} in whole slots, "
            f"{played.inherited_s} s inherited"
        )


def show(case):
    show_grid(case.grid)
    plan = case.plan
    print(f"\nplan: {plan.status}, objective {plan.objective}, bound {plan.bound}, notes {plan.notes}")
    show_commands(case, case.commands)
    best = case.optimum()
    print(
        f"\noptimum: {best.weighted_mwh:.5f} strict, {case.optimum(generous=True).weighted_mwh:.5f} generous"
    )
    show_commands(case, case.after_history(best.commands))
    print(
        "", *(f"{'holds' if holds else 'FAILS'}: {name}" for name, holds in case.checks().items()), sep="\n"
    )


def main():
    parser = argparse.ArgumentParser(prog="python -m testbed.exhaustive")
    parser.add_argument("family", choices=FAMILIES)
    parser.add_argument("seed", type=int)
    parser.add_argument("last", type=int, nargs="?", help="list the claims that fail from SEED to this seed")
    parser.add_argument(
        "--pandapower", action="store_true", help="let the referee use pandapower's power flow"
    )
    given = parser.parse_args()
    if given.last is None:
        show(Case(given.family, given.seed, given.pandapower))
        return
    for seed in range(given.seed, given.last + 1):
        if failed := [
            name for name, holds in checks(given.family, seed, given.pandapower).items() if not holds
        ]:
            print(f"seed {seed} fails:", "; ".join(failed), flush=True)


if __name__ == "__main__":
    main()
