"""`gridmend restore`: one plan, without Prefect or Dask."""

import argparse
import contextlib
import ctypes
import json
import os
import sys
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, get_args

from gridmend.cases import load_case
from gridmend.cli.common.line_names import typed_lines
from gridmend.restoration import Case, InputError, Options, Plan, restore
from gridmend.restoration.case import Model
from gridmend.restoration.options import METHOD_NAMES

DEFAULT_METHODS = {"paper": "ih", "feeder": "ih_plus"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", metavar="CASE", help="a bundled name, a case folder or a workbook")
    parser.add_argument("--model", choices=get_args(Model), help="instead of the case's own model")
    parser.add_argument(
        "--method",
        choices=METHOD_NAMES,
        help="how to choose the tree (default: ih, or ih_plus under the feeder model)",
    )
    parser.add_argument("--open", metavar="L7,L9", help="open just these lines, and only pick up loads")
    parser.add_argument(
        "--damage",
        metavar="L3,5-6",
        default="",
        help="lines that are damaged as well, by name or by their buses",
    )
    parser.add_argument("--gap", type=float, help="relative gap (default: 2e-5, or 2e-4 for several periods)")
    parser.add_argument("--time-limit", type=float, metavar="S", help="stop searching after S seconds")
    parser.add_argument("--node-limit", type=int, metavar="N", help="the nodes that `exact` may use")
    parser.add_argument("--engine", choices=("direct", "cvxpy"), default="direct")
    parser.add_argument("--json", action="store_true", help="print the plan as one JSON object")
    parser.add_argument("--html", metavar="FILE", type=Path, help="also write the plan as a page")
    parser.add_argument("--dss", metavar="FILE", type=Path, help="also write the plan as OpenDSS commands")
    parser.add_argument("--period", type=int, metavar="T", help="the period that --dss writes (default: 0)")


def run(arguments: argparse.Namespace) -> int:
    if arguments.open is not None and arguments.method is not None:
        raise InputError("--open gives the tree, so it cannot go with --method")
    _check_files(arguments)
    options = Options(
        gap=arguments.gap,
        time_limit_s=arguments.time_limit,
        node_limit=arguments.node_limit,
        engine=arguments.engine,
    )
    case = _damaged(load_case(arguments.case, model=arguments.model), arguments.damage)
    period = arguments.period or 0
    if arguments.dss:
        _check_dss(case, period)
    open_lines = None if arguments.open is None else typed_lines(case, arguments.open)
    with _solver_output_to_stderr():
        plan = restore(
            case, arguments.method or DEFAULT_METHODS[case.model], open_lines=open_lines, options=options
        )
    if arguments.json:
        print(json.dumps(_as_json(plan), allow_nan=False))
    if arguments.html or not arguments.json:
        _show(case, plan, as_text=not arguments.json, page=arguments.html)
    if arguments.dss:
        from gridmend.cases.importers.opendss.export import opendss_commands

        arguments.dss.write_text(opendss_commands(case, plan, period), encoding="utf-8")
    return 0


def _check_files(arguments: argparse.Namespace) -> None:
    for flag, path in (("--html", arguments.html), ("--dss", arguments.dss)):
        if path and (path.is_dir() or not path.parent.is_dir()):
            raise InputError(f"{flag} needs a file in a folder that exists, not {str(path)!r}")
    if arguments.dss is None:
        if arguments.period is not None:
            raise InputError("--period picks the period that --dss writes, so it needs --dss")
    elif arguments.html and arguments.html.resolve() == arguments.dss.resolve():
        raise InputError("--html and --dss need a file each")
    elif arguments.dss.is_file():
        # It is easy to take --dss for the place to name one's own script.
        with arguments.dss.open("rb") as existing:
            first_line = existing.readline(200)
        if first_line and b"of a gridmend plan" not in first_line:
            raise InputError(
                f"--dss would overwrite {str(arguments.dss)!r}, which gridmend did not write; name a new file"
            )


def _check_dss(case: Case, period: int) -> None:
    if not case.has_phases:
        raise InputError("--dss needs a case with phases, as `gridmend import` gives for an OpenDSS script")
    if case.model != "feeder":
        raise InputError("--dss needs a plan of the feeder model; give --model feeder")
    if period not in range(case.periods):
        allowed = f"from 0 to {case.periods - 1}" if case.periods > 1 else "0, the case's only period"
        raise InputError(f"--period must be {allowed}, not {period}")


def _damaged(case: Case, text: str) -> Case:
    names = typed_lines(case, text)
    return replace(
        case, lines=tuple(replace(line, damaged=True) if line.name in names else line for line in case.lines)
    )


@contextlib.contextmanager
def _solver_output_to_stderr() -> Iterator[None]:
    """Native solvers print some messages whatever their settings, which would spoil the JSON."""
    sys.stdout.flush()
    stdout = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        if os.name == "posix":
            ctypes.CDLL(None).fflush(None)
        os.dup2(stdout, 1)
        os.close(stdout)


def _show(case: Case, plan: Plan, *, as_text: bool, page: Path | None) -> None:
    """Text and page share one view, since finding why a section is dark takes power flows."""
    from gridmend.reports.plan.text import plan_text
    from gridmend.reports.plan.view import view_of

    view = view_of(case, plan)
    if as_text:
        print(plan_text(view))
    if page:
        from gridmend.reports.plan.page import plan_page

        page.write_text(plan_page(view), encoding="utf-8")


def _as_json(plan: Plan) -> dict[str, Any]:
    stated = asdict(
        plan, dict_factory=lambda fields: {name: value for name, value in fields if value is not None}
    )
    return stated if plan.stages is None else stated | {"linear_bound": plan.linear_bound}
