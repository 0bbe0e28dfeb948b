"""`gridmend restore`: one plan, without Prefect or Dask."""

import argparse
import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from gridmend.cases import load_case
from gridmend.restoration import Case, InputError, Options, Plan, restore
from gridmend.restoration.errors import refuse_unknown
from gridmend.restoration.options import METHOD_NAMES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", metavar="CASE", help="a bundled name, a case folder or a workbook")
    parser.add_argument("--method", choices=METHOD_NAMES, help="how to choose the tree (default: ih)")
    parser.add_argument("--open", metavar="L7,L9", help="open just these lines, and only pick up loads")
    parser.add_argument("--damage", metavar="L3,L8", default="", help="lines that are damaged as well")
    parser.add_argument("--gap", type=float, help="relative gap (default: 2e-5, or 2e-4 for several periods)")
    parser.add_argument("--time-limit", type=float, metavar="S", help="stop searching after S seconds")
    parser.add_argument("--node-limit", type=int, metavar="N", help="the nodes that `exact` may use")
    parser.add_argument("--engine", choices=("direct", "cvxpy"), default="direct")
    parser.add_argument("--json", action="store_true", help="print the plan as one JSON object")
    parser.add_argument("--html", metavar="FILE", type=Path, help="also write the plan as a page")


def run(arguments: argparse.Namespace) -> int:
    if arguments.open is not None and arguments.method is not None:
        raise InputError("--open gives the tree, so it cannot go with --method")
    if arguments.html and (arguments.html.is_dir() or not arguments.html.parent.is_dir()):
        raise InputError(f"--html needs a file in a folder that exists, not {str(arguments.html)!r}")
    options = Options(
        gap=arguments.gap,
        time_limit_s=arguments.time_limit,
        node_limit=arguments.node_limit,
        engine=arguments.engine,
    )
    case = _damaged(load_case(arguments.case), arguments.damage)
    open_lines = None if arguments.open is None else _line_names(case, arguments.open)
    plan = restore(case, arguments.method or "ih", open_lines=open_lines, options=options)
    if arguments.json:
        print(json.dumps(_as_json(plan), allow_nan=False))
    else:
        from gridmend.reports.plan_text import describe_plan

        print(describe_plan(case, plan))
    if arguments.html:
        from gridmend.reports.plan_page import render_plan_page

        arguments.html.write_text(render_plan_page(case, plan), encoding="utf-8")
    return 0


def _line_names(case: Case, text: str) -> list[str]:
    """Split at commas, except where a line's own name holds them."""
    known = {line.name for line in case.lines}
    pieces, names = text.split(","), []
    while pieces:
        spans = (count for count in range(len(pieces), 1, -1) if ",".join(pieces[:count]).strip() in known)
        count = next(spans, 1)
        names.append(",".join(pieces[:count]).strip())
        del pieces[:count]
    return [name for name in names if name]


def _damaged(case: Case, text: str) -> Case:
    names = _line_names(case, text)
    refuse_unknown("line", names, {line.name for line in case.lines})
    return replace(
        case, lines=tuple(replace(line, damaged=True) if line.name in names else line for line in case.lines)
    )


def _as_json(plan: Plan) -> dict[str, Any]:
    return asdict(
        plan, dict_factory=lambda fields: {name: value for name, value in fields if value is not None}
    )
