"""`gridmend advise`: which alternatives to build within a budget, or which are worth pricing."""

import argparse
import re
from functools import partial

from gridmend.cli import run_command
from gridmend.decisions.question import MAX_PORTFOLIOS
from gridmend.flows import advise


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--budget", type=_amount, metavar="B", help="in the unit of the alternatives' costs")
    run_command.add_arguments(parser, "the study's latest run with the same input, or a new id")
    parser.add_argument(
        "--fresh",
        type=int,
        metavar="N",
        help="further scenarios on which the choice is judged (default: as many as the study has)",
    )
    parser.add_argument(
        "--max-portfolios",
        type=int,
        metavar="N",
        help=f"stop the search after about this many sets of alternatives (default: {MAX_PORTFOLIOS})",
    )


def run(arguments: argparse.Namespace) -> int:
    action = partial(
        advise,
        budget=arguments.budget,
        fresh_scenarios=arguments.fresh,
        max_portfolios=MAX_PORTFOLIOS if arguments.max_portfolios is None else arguments.max_portfolios,
    )
    return run_command.drive(arguments, "advise", action, ("budget", "fresh", "max_portfolios"))


def _amount(text: str) -> float:
    """Groups of three digits may be set apart. `500.000` is five hundred to some, so it is refused."""
    digits = text.strip()
    if re.fullmatch(r"[1-9]\d{0,2}([,\s'\u2019_]\d{3})+(\.\d+)?", digits):
        digits = re.sub(r"[^\d.]", "", digits)
    elif re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", digits):
        digits = ""
    try:
        return float(digits)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"write a plain number, such as 500000 or 2.5, not {text!r}"
        ) from None
