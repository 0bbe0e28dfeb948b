"""The task that turns a run's raw tables into error factors, figure tables and the report."""

from prefect import task
from prefect.cache_policies import NO_CACHE

from gridmend.decisions.comparison import write_comparison
from gridmend.reports.summary import Summary, summarise
from gridmend.storage import open_lake
from gridmend.storage.publish import publish, tables_lease


@task(name="summarise", cache_policy=NO_CACHE, persist_result=False)
def summarise_tables(lake: str, study: str, run_id: str) -> Summary:
    """Includes what a killed or still running driver has not yet published."""
    run = open_lake(lake).run(study, run_id)
    with tables_lease(run) as lease:
        publish(run, lease)
        write_comparison(run)
        return summarise(run)
