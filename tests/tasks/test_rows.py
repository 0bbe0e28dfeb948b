from gridmend.cases.studies.sampling import Draws, Scenario
from gridmend.restoration import Bus, Case, Comparison, Line, Load, Plan, Source, Status
from gridmend.restoration.plan import Dispatch
from gridmend.storage.journal import pack
from gridmend.tasks.rows import scenario_rows

CASE = Case(
    name="two",
    buses=(Bus("a", 10), Bus("b", 10)),
    lines=(Line("ab", "a", "b", 1, 1, damaged=True),),
    loads=(Load("near", "a", 10, 0, weight=5, profile="rising"), Load("far", "b", 7, 0)),
    sources=(Source("G", "a", "generator", 50, energy_kwh=30),),
    profiles={"rising": (1, 2, 3)},
    periods=3,
    period_hours=0.5,
)
PLAN = Plan(
    method="ih",
    status=Status.OPTIMAL,
    objective=10,
    weighted_loads=10,
    loss_kwh=0,
    upper_bound=10,
    open_lines=(),
    served={"near": (0, 1, 1), "far": (0, 0, 0)},
    dispatch={"G": Dispatch((0, 20, 30), (0, 0, 0), fuel_kwh=(30, 20, 5))},
    voltage_pu={"a": (1, 0.98, 1)},
    flow_kw={},
    islands=(),
    binding=("fuel",),
    topology_seconds=0,
    pickup_seconds=0,
)


def test_rows_of_a_plan_and_of_a_failed_method():
    comparison = Comparison({"ih": PLAN}, {"mst": "no luck"})
    (rows,) = pack([scenario_rows(Scenario(3, CASE, Draws()), comparison)]).to_pylist()

    solved, failed = rows["results"]
    assert (solved["demand_kw"], solved["served_kw"]) == ([17, 27, 37], [0, 20, 30])
    assert solved["min_voltage_pu"] == 0.98
    assert rows["failures"] == 1
    assert [name for name, value in solved.items() if value is None] == [
        "error",
        "linear_bound",
        "hours_to_nine_tenths",
    ]
    assert (solved["customers_on"], solved["customer_hours_lost"], solved["hours_to_half"]) == (
        [0, 1, 1],
        2,
        0.5,
    )
    stated = {name: value for name, value in failed.items() if value is not None}
    assert stated == {"scenario": 3, "method": "mst", "status": "failed", "error": "no luck"}
    columns = (
        "energised",
        "first_period",
        "periods_served",
        "hours_served",
        "demand_kwh",
        "energy_not_served_kwh",
    )
    assert [tuple(row[name] for name in columns) for row in rows["load_service"]] == [
        (True, 1, 2, 1.0, 30.0, 5.0),
        (False, None, 0, 0.0, 10.5, 10.5),
    ]
    assert [(row["period"], row["fuel_kwh"], row["soc"]) for row in rows["dispatch"]][-1] == (2, 5, None)
    assert rows["scenarios"][0]["damaged_lines"] == ["ab"]
