"""Each figure table against a DuckDB query of the raw tables."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from reports_support import invent, make_run, open_views

from gridmend.cases import load_study
from gridmend.reports.figures.analysis import analyse
from gridmend.reports.summary import summarise
from gridmend.restoration.plan import Comparison
from gridmend.storage import publish

FACTORS = """
    CREATE TEMP VIEW judged AS
    SELECT *, (best - objective) / abs(best) AS sigma, (bound - objective) / abs(bound) AS sigma_bound
    FROM (SELECT *, max(objective) OVER w AS best, min(upper_bound) OVER w AS bound,
                 arg_max(weighted_loads, objective) OVER w AS best_loads
          FROM results WINDOW w AS (PARTITION BY scenario));
    CREATE TEMP VIEW levelled AS
    SELECT *, CASE weight WHEN 100 THEN 1 WHEN 10 THEN 2 ELSE 3 END AS level FROM load_service;
"""

QUERIES = {
    "error_factors": """
        SELECT scenario, method, best AS reference, bound AS upper_bound, sigma, sigma_bound,
               CASE WHEN sigma_bound <= 1e-3 THEN 'proven near-optimal'
                    WHEN sigma > 1e-3 THEN 'proven not near-optimal'
                    WHEN sigma IS NOT NULL THEN 'undecided' END AS verdict FROM judged""",
    "report_methods": """
        SELECT j.method, count(*) AS scenarios, count(j.error) AS failed,
               countif(j.sigma_bound <= 1e-3) AS near_optimal, countif(j.sigma > 1e-3) AS not_near_optimal,
               countif(j.sigma <= 1e-3 AND j.sigma_bound > 1e-3) AS undecided,
               countif(j.sigma_bound <= 1e-3) / count(*) AS near_optimal_share,
               countif(j.sigma = 0) AS sigma_zero, countif(j.sigma > 0 AND j.sigma <= 1e-3) AS sigma_within,
               avg(j.sigma) AS mean_sigma, max(j.sigma) AS max_sigma, avg(j.objective) AS mean_objective,
               countif(j.weighted_loads < j.best_loads - 1e-6) AS fewer_loads,
               countif(j.open_lines = e.open_lines AND NOT e.kept_start) AS same_topology,
               countif(j.open_lines = e.open_lines AND e.kept_start) AS same_as_start,
               countif(j.error IS NULL AND j.best >= j.bound * (1 - 2e-4)) AS solved,
               countif(j.sigma = 0 AND j.best >= j.bound * (1 - 2e-4)) AS solved_optimum,
               avg(served) AS served_share, avg(top) AS critical_served_share
        FROM judged j JOIN judged e ON e.scenario = j.scenario AND e.method = 'exact'
        LEFT JOIN (SELECT scenario, method, 1 - sum(energy_not_served_kwh) / sum(demand_kwh) AS served,
                          1 - sum(energy_not_served_kwh) FILTER (level = 1) / sum(demand_kwh)
                              FILTER (level = 1) AS top
                   FROM levelled GROUP BY ALL) s ON s.scenario = j.scenario AND s.method = j.method
        GROUP BY ALL""",
    "report_times": """
        SELECT method, stage, min(s) AS min_s, median(s) AS median_s, avg(s) AS mean_s, max(s) AS max_s,
               quantile_cont(s, 0.95) AS p95_s
        FROM (UNPIVOT (SELECT method, topology_seconds AS topology, pickup_seconds AS pickup,
                              topology + pickup AS total FROM results)
              ON topology, pickup, total INTO NAME stage VALUE s) GROUP BY ALL""",
    "report_sigma_curve": """
        SELECT method, c.sigma, avg((j.sigma > c.sigma)::INT) AS share_above
        FROM report_sigma_curve c JOIN judged j USING (method) GROUP BY ALL""",
    "report_loads": """
        SELECT method, load, level, count(*) AS scenarios, avg((periods_served > 0)::INT) AS supply_chance,
               avg((periods_served = 12)::INT) AS full_chance, avg((NOT energised)::INT) AS cut_off_chance,
               avg(hours_served) AS mean_hours_served, avg(energy_not_served_kwh) AS mean_not_served_kwh,
               avg(list_contains(binding, 'fuel')::INT)
                   FILTER (energised AND periods_served < 12) AS shed_at_fuel
        FROM levelled JOIN results USING (scenario, method) GROUP BY ALL""",
    "report_levels": """
        SELECT method, level, avg(kwh) AS mean_kwh, quantile_cont(kwh, 0.95) AS p95_kwh,
               avg(all_on::INT) AS all_served_chance, sum(cut_kwh) / sum(kwh) AS cut_off_share,
               (max(kwh) + (count(*) / 20 - 1) * list_reverse_sort(list(kwh))[2]) / (count(*)
                   / 20) AS cvar_kwh
        FROM (SELECT method, level, scenario, sum(energy_not_served_kwh) AS kwh,
            min(periods_served) = 12 AS all_on,
                     sum(energy_not_served_kwh * (NOT energised)::INT) AS cut_kwh FROM levelled GROUP BY ALL)
        GROUP BY ALL""",
    "report_periods": """
        SELECT method, period, avg(served_kw[period + 1]) AS served_kw,
            avg(demand_kw[period + 1]) AS demand_kw,
               quantile_cont(results.served_kw[period + 1], 0.05) AS p05_kw
        FROM results, range(12) t(period) GROUP BY ALL""",
    "report_level_periods": """
        SELECT method, level, period,
               countif(period >= first_period AND period < first_period + periods_served)
                   / count(*) AS loads_on_share
        FROM levelled, range(12) t(period) GROUP BY ALL""",
    "report_convergence": """
        SELECT method, quantity, scenarios, countif(coalesce(sigma_bound <= 1e-3, false))
            / scenarios AS estimate
        FROM report_convergence JOIN judged USING (method)
        WHERE quantity = 'near_optimal_share' AND scenario < scenarios GROUP BY method, quantity, scenarios
        UNION ALL
        SELECT method, quantity, scenarios, avg(kwh) FROM report_convergence JOIN (
            SELECT method, sum(energy_not_served_kwh) AS kwh,
                rank() OVER (PARTITION BY method ORDER BY scenario) AS nth
            FROM levelled WHERE level < 3 GROUP BY method, scenario) USING (method)
        WHERE quantity = 'critical_not_served_kwh' AND nth <= scenarios GROUP BY ALL""",
    "report_lines": """
        SELECT method, line, avg(list_contains(open_lines, line)::INT) AS open_share
        FROM (SELECT DISTINCT line FROM report_lines), results JOIN scenarios USING (scenario)
        WHERE NOT list_contains(damaged_lines, line) GROUP BY ALL""",
    "report_limits": """
        SELECT method, kind, avg(list_contains(binding, kind)::INT) AS share
        FROM results, unnest(['power', 'fuel', 'charge', 'line', 'voltage']) t(kind) GROUP BY ALL""",
    "report_damage": """
        SELECT line, countif(list_contains(damaged_lines, line)) AS scenarios,
               avg(service) FILTER (list_contains(damaged_lines, line)) AS service_damaged,
               avg(service) FILTER (NOT list_contains(damaged_lines, line)) AS service_intact
        FROM (SELECT DISTINCT unnest(damaged_lines) AS line FROM scenarios), scenarios JOIN (
            SELECT scenario, sum(weight * periods_served) / sum(weight * 12) AS service
            FROM load_service WHERE method = 'exact' GROUP BY ALL) USING (scenario) GROUP BY ALL""",
}


def with_failures(study, scenario):
    plans = dict(invent(study, scenario).plans)
    if scenario.index % 7 == 3 and plans["mst"].objective < plans["exact"].objective:
        del plans["mst"]
        return Comparison(plans, {"mst": "the solver gave up"})
    return Comparison(plans, {})


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lake")
    with pytest.MonkeyPatch.context() as patch:
        # Small row groups, so that every sum runs over many pieces.
        patch.setattr(publish, "_ROWS_PER_GROUP", 20)
        run = make_run(
            folder, load_study("nightly", scenarios=36, methods="ih,mst,exact"), plans=with_failures
        )
    assert summarise(run).failed > 0
    return open_views(folder).execute(FACTORS)


@pytest.mark.parametrize("table", QUERIES)
def test_table_equals_a_query_of_the_raw_tables(lake, table):
    expected = lake.sql(QUERIES[table]).df()
    keys = list(expected.columns[:3])
    stored = lake.table(table).df()[expected.columns]
    expected, stored = (frame.sort_values(keys, ignore_index=True) for frame in (expected, stored))
    assert len(expected) > 2
    pd.testing.assert_frame_equal(stored, expected, check_dtype=False, rtol=1e-9, atol=1e-12)


def test_worst_scenarios_are_the_worst(lake):
    listed = lake.sql(
        "SELECT scenario FROM report_worst WHERE ranking = 'sigma' AND method = 'ih'"
    ).fetchall()
    assert (
        listed
        == lake.sql("SELECT scenario FROM judged WHERE method = 'ih' ORDER BY sigma DESC LIMIT 2").fetchall()
    )
    listed = lake.sql("SELECT scenario FROM report_worst WHERE ranking = 'service'").fetchall()
    query = "SELECT scenario FROM results WHERE method = 'exact' ORDER BY weighted_loads LIMIT 5"
    assert listed == lake.sql(query).fetchall()


def test_the_line_that_feeds_the_critical_loads_is_found(tmp_path):
    """Only L17 matters: the other lines that may be damaged each have a tie to stand in for them."""
    study = load_study("paper-32", scenarios=120, methods="ih")
    weights = {load.name: 1000 if load.bus == "18" else 1 for load in study.case.loads}
    case = replace(
        study.case,
        loads=tuple(replace(load, weight=weights[load.name]) for load in study.case.loads),
        lines=tuple(line for line in study.case.lines if line.from_bus != "18" and line.name != "L36"),
        sources=tuple(replace(source, bus="2") for source in study.case.sources),
    )
    vary = type(study.vary)(damage_probability=0.2, damageable_lines=("L4", "L10", "L17"))
    analysis = analyse(make_run(tmp_path, replace(study, case=case, vary=vary)))
    damage = analysis.figures["report_damage"]
    assert damage["line"].iloc[0] == "L17"
    assert damage["beyond_chance"].tolist() == [True, False, False]
    assert analysis.cutting_lines == {max(weights, key=weights.get): "L17"}
    assert np.isclose(analysis.at_risk["cut_off_chance"].iloc[0], damage["scenarios"].iloc[0] / 120)
