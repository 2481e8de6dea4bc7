"""The command `restoration-agent`."""

from __future__ import annotations

import argparse
import contextlib
import logging
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import restoration_agent as api
from restoration_agent.errors import InputError, SimulationError
from restoration_agent.study.builtin import NAMES

DONE, VIOLATION, BAD_INPUT, FAILED, INTERRUPTED = 0, 1, 2, 3, 130
COMMANDS = {
    "run": "plan, and play the plan out in mosaik",
    "plan": "plan only, for the first fault",
    "check": "validate the inputs and say what was understood",
    "replay": "play a stored plan in open loop, and audit it",
    "compare": "static, multi-step and dynamic, side by side",
    "sweep": "every single fault in turn",
    "init": "write a commented study to start from",
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="restoration-agent",
        description="Plan the restoration of a distribution grid after a fault, and prove it in mosaik.",
        epilog="Exit status: 0 done, 1 the audit found a violation, 2 bad input, 3 a simulation failed.",
    )
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    sub = {name: commands.add_parser(name, help=text, description=text) for name, text in COMMANDS.items()}
    for name in COMMANDS.keys() - {"init"}:
        add = sub[name].add_argument
        add("study", metavar="STUDY", help=f"a TOML file, or one of {', '.join(NAMES)}")
        if name != "check":
            add(
                "--out",
                metavar="DIR",
                type=Path,
                help="the folder for the results (default: out/STUDY-COMMAND)",
            )
            add("--quiet", action="store_true", help="show no progress")
        add("--max-steps", metavar="N", type=int, help="override [switching] max_steps")
        add("--time-limit", metavar="SECONDS", type=float, help="override [solver] time_limit_seconds")
        add("--gap", metavar="FRACTION", type=float, help="override [solver] gap")
    sub["run"].add_argument(
        "--processes", action="store_true", help="start the simulators as separate processes"
    )
    sub["check"].add_argument("--all", action="store_true", help="do not cut long lists short")
    sub["replay"].add_argument("plan", metavar="PLAN", type=Path, help="a plan.json or a commands.csv")
    add = sub["sweep"].add_argument
    add("--workers", metavar="N", type=int, help="local processes (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="use this Dask cluster instead")
    add(
        "--element",
        action="append",
        choices=("line", "trafo", "trafo3w", "bus"),
        help="only these; repeatable",
    )
    add("--name", metavar="PATTERN", help='only elements with such a name, as in "Line 1*"')
    add("--start", metavar="TIME", action="append", help="override [time] start; repeatable")
    add("--fresh", action="store_true", help="do not resume: solve every case anew")
    add("--samples", metavar="N", type=int, help="draw N start times from the profiles; gives intervals")
    add("--seed", metavar="N", type=int, help="of that draw (default: 0)")
    add("--before", metavar="DIR", type=Path, help="set the results beside those of an earlier sweep")
    for name in COMMANDS.keys() - {"init"}:
        text = "spend the whole time limit on the proof"
        sub[name].add_argument("--proof", action="store_const", const=True, help=text)
    text = "also write the model for another solver, as .lp or .mps"
    sub["plan"].add_argument("--write-model", metavar="FILE", type=Path, help=text)
    add = sub["init"].add_argument
    add("grid", metavar="GRID", help="a grid file, a SimBench code or a pandapower network's name")
    add("--out", metavar="FILE", type=Path, default=Path("study.toml"), help="default: study.toml")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    args = parser.parse_args(argv)
    if args.version:
        from importlib.metadata import version

        print(version("restoration-agent"))
        return DONE
    if args.command is None:
        parser.error("a command is needed")
    try:
        with _one_thread(argv is None), _progress(not getattr(args, "quiet", False)):
            text, status = _carry_out(args)
    except (InputError, SimulationError) as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return INTERRUPTED
    _show(text)
    return status


def _show(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(text.encode(encoding, "replace").decode(encoding), flush=True)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@contextlib.contextmanager
def _one_thread(own_process: bool) -> Iterator[None]:
    """The matrices are small: threads only slow them down, and crowd out the sweep's workers.

    A library reads this once, for good, so a program that calls `main` with arguments is left alone.
    """
    if setting := own_process and "OMP_NUM_THREADS" not in os.environ:
        os.environ["OMP_NUM_THREADS"] = "1"
    try:
        yield
    finally:
        if setting:
            del os.environ["OMP_NUM_THREADS"]


@contextlib.contextmanager
def _progress(shown: bool) -> Iterator[None]:
    log, handler = logging.getLogger("restoration_agent"), logging.StreamHandler()
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO if shown else logging.WARNING)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


def _carry_out(args: argparse.Namespace) -> tuple[str, int]:
    if args.command == "init":
        from restoration_agent.jobs.starter import write_starter

        write_starter(args.grid, args.out)
        return f"Wrote {args.out}. Next: restoration-agent check {args.out}", DONE
    overrides: dict[str, Any] = {
        "max_steps": args.max_steps,
        "time_limit_seconds": args.time_limit,
        "gap": args.gap,
        "proof": args.proof,
    }
    if args.command == "sweep":
        return _sweep(args, overrides)
    study = api.load_study(args.study, **overrides)
    if args.command == "check":
        return api.check(study, everything=args.all), DONE
    out = _out(args)
    if args.command == "plan":
        written = f"; the model is in {api.write_model(study, args.write_model)}" if args.write_model else ""
        return f"{api.plan(study, out)}\n\nResults are in {out}{written}", DONE
    if args.command == "compare":
        from restoration_agent.jobs.compare import comparison_text

        frame = api.compare(study, out)
        return (
            f"{comparison_text(frame)}\n\nResults are in {out}",
            VIOLATION if frame.violations.any() else DONE,
        )
    result = (
        api.run(study, out, processes=args.processes)
        if args.command == "run"
        else api.replay(study, args.plan, out)
    )
    return f"{result}\nReport: {out / 'report.html'}", DONE if result.safe else VIOLATION


def _sweep(args: argparse.Namespace, overrides: dict[str, Any]) -> tuple[str, int]:
    studies: Any
    if args.samples is None:
        if args.seed is not None:
            raise InputError("--seed is only for --samples")
        studies = [api.load_study(args.study, start=start, **overrides) for start in args.start or [None]]
    elif args.start:
        raise InputError("--samples draws the start times, so it cannot be combined with --start")
    else:
        from restoration_agent.jobs.sweep.starts import Drawn

        studies = Drawn(args.study, args.samples, args.seed or 0, **overrides)
    choice = {"elements": args.element, "name": args.name, "fresh": args.fresh, "before": args.before}
    result = api.sweep(studies, out := _out(args), workers=args.workers, scheduler=args.scheduler, **choice)
    status = (
        VIOLATION
        if result.summary["cases_with_violations"] or result.summary["cases_without_power_flow"]
        else FAILED
        if result.summary["failed_cases"]
        else DONE
    )
    return f"{result}\nReport: {out / 'sweep.html'}", status


def _out(args: argparse.Namespace) -> Path:
    return args.out or Path("out", f"{Path(args.study).stem}-{args.command}")
