"""`gridmend schedule`: run a study on a cron schedule, as a Prefect deployment."""

import argparse
import os
import sys
import zoneinfo

import tzlocal

from gridmend.cases import load_study
from gridmend.cli.common.study_console import add_study_arguments
from gridmend.flows.api import check_cluster_choice
from gridmend.flows.prefect_api import check_server, configured_url
from gridmend.restoration.errors import GridmendError, InputError
from gridmend.storage import open_lake
from gridmend.storage.layout import folder_name


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_study_arguments(parser)
    parser.add_argument("--cron", required=True, help='when to run, such as "30 2 * * *"')
    parser.add_argument("--timezone", metavar="Z", help="such as Europe/Berlin (default: this machine's)")


def run(arguments: argparse.Namespace) -> int:
    check_cluster_choice(arguments.workers, arguments.scheduler, arguments.wait)
    study = load_study(arguments.study, scenarios=arguments.scenarios, methods=arguments.methods)
    timezone = arguments.timezone or tzlocal.get_localzone_name() or "UTC"
    if timezone not in zoneinfo.available_timezones():
        raise InputError(f"unknown time zone {timezone!r}; give a name such as Europe/Berlin or UTC")
    lake = open_lake(arguments.lake)

    from gridmend.flows.nightly import cron_schedule, serve_nightly

    schedule = cron_schedule(arguments.cron, timezone)
    if not configured_url():
        raise GridmendError(
            "a schedule needs a Prefect server that keeps running: start one with `prefect server start`, "
            "and set PREFECT_API_URL=http://127.0.0.1:4200/api"
        )
    check_server()
    # Better to hear of a wrong bucket or key now than at night.
    lake.store.check_writable()
    parameters = {
        "study": os.path.abspath(arguments.study) if _is_file_of_study(arguments.study) else arguments.study,
        "lake": lake.store.location,
        "scenarios": arguments.scenarios,
        "methods": arguments.methods,
        "workers": arguments.workers,
        "scheduler": arguments.scheduler,
        "wait_s": arguments.wait,
    }
    print(
        f"Running {study.name} at {arguments.cron!r} ({timezone}) into {lake.store.location}, "
        "for as long as this process runs.",
        file=sys.stderr,
    )
    # Prefect allows no percent sign in a name.
    serve_nightly(folder_name(study.name, "study name").replace("%", "_"), schedule, parameters)
    return 0


def _is_file_of_study(text: str) -> bool:
    return os.path.isfile(text) or os.path.isfile(os.path.join(text, "study.toml"))
