"""How near to the ideal a large cluster comes, from the first batch until the tables are complete."""

import numpy as np

from benchmarks.cluster.costs import measure_costs
from benchmarks.cluster.simulation import Costs, SimulatedCluster
from benchmarks.timing import duration, table
from gridmend.cases import load_study
from gridmend.flows.batches.dispatcher import Dispatcher
from gridmend.storage.progress import Progress

STUDY = "nightly"
# Assumed, since a store on loopback says nothing of a real one's delays.
REQUEST_S = 0.1
BYTES_PER_S = 50e6


def simulate(costs: Costs, scenarios: int, workers: int, queues_ahead: bool) -> tuple[float, float, int]:
    """The ideal seconds, the simulated seconds and the number of batches."""
    scenario_s = np.random.default_rng(0).choice(costs.scenario_s, scenarios)
    cluster = SimulatedCluster(costs, scenario_s, workers, queues_ahead, REQUEST_S, BYTES_PER_S)
    nothing_yet = Progress(np.full(scenarios, -1, np.int8), 0)
    Dispatcher(cluster, nothing_yet, costs.scenarios_per_part).solve_all(lambda done, failed: None)
    if cluster.journal or (cluster.solved != 1).any():
        raise RuntimeError("a scenario was not solved exactly once, or not published")
    return scenario_s.sum() / workers, cluster.now(), cluster.batches


def measure(quick: bool) -> list[str]:
    costs = measure_costs(load_study(STUDY), *((2, 20) if quick else (100, 60)))
    sizes = (
        [(2_000, 10)]
        if quick
        else [(10**5, 100), (10**5, 500), *((10**6, n) for n in (100, 500, 2_000, 5_000))]
    )
    rows = []
    for scenarios, workers in sizes:
        ideal_s, own_s, batches = simulate(costs, scenarios, workers, queues_ahead=False)
        _, running_s, _ = simulate(costs, scenarios, workers, queues_ahead=True)
        shares = (f"{seconds:,.0f} s, {ideal_s / seconds:.0%}" for seconds in (own_s, running_s))
        rows.append([f"{scenarios:,}", f"{workers:,}", f"{ideal_s:,.0f} s", *shares, f"{batches:,}"])
    return [
        *table(["Scenarios", "Workers", "Ideal", "`[cluster]`", "`--scheduler`", "Batches"], rows),
        "",
        f"Measured: {len(costs.scenario_s)} `{STUDY}` scenarios take {duration(costs.scenario_s.mean())} on "
        f"average and {duration(costs.scenario_s.max())} at most; merging one takes "
        f"{duration(costs.merge_s)}.",
        f"A batch costs the driver {duration(costs.driver_s)} and its worker {duration(costs.worker_s)}.",
        f"Requests: {costs.requests_to_open} to open the run, {costs.requests_to_record} to write a batch, "
        f"{costs.requests_to_publish} to publish a part, and {costs.requests_to_publish_a_file} "
        "for each file in it.",
        f"Assumed: {duration(REQUEST_S)} a request, and {BYTES_PER_S / 1e6:g} MB/s for each worker.",
    ]
