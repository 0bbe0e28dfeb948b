"""Our power flow on the phases of an imported script, beside OpenDSS's."""

import networkx as nx
import numpy as np
import pytest
from opendss_support import CONNECTIONS, FEEDERS, differences, imported_here, needs_feeders, small_circuit

from gridmend.restoration.feeder.circuit.as_built import as_built
from gridmend.restoration.feeder.circuit.elements import NEUTRAL


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("connection", CONNECTIONS)
def test_each_connection(connection, seed, tmp_path):
    script = tmp_path / "small.dss"
    script.write_text(small_circuit(connection, seed))
    result = imported_here(script)
    case = result.case
    assert case.has_phases and "Check" not in result.account.notes
    voltage_error_pu, loss_error = differences(case, script)
    assert voltage_error_pu < 2e-5 and abs(loss_error) < 5e-4

    flows = as_built(case)
    circuit = flows.circuit
    assert 0.88 < flows.probed_pu.min() <= flows.probed_pu.max() < 1.12
    assert circuit.loads.by_phase.sum(axis=1) == pytest.approx(1)
    # Each phase node hangs on exactly one phase of the source.
    graph = nx.Graph(circuit.joins[:, 1:].tolist())
    assert nx.is_forest(graph) and set(graph) == set(np.flatnonzero(circuit.node_phase != NEUTRAL))
    assert [len(part & set(circuit.held[0].nodes)) for part in nx.connected_components(graph)] == [1, 1, 1]


@needs_feeders
@pytest.mark.parametrize(
    "file",
    [
        "13Bus/IEEE13Nodeckt.dss",
        "123Bus/IEEE123Switches.dss",
        "8500-Node/Master.dss",
        "9500-Node/Master-unbal-initial-config.dss",
    ],
)
def test_public_feeders_agree_and_keep_their_limits_when_intact(file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    case = imported_here(FEEDERS / "opendss" / file).case
    voltage_error_pu, loss_error = differences(case, FEEDERS / "opendss" / file)
    assert voltage_error_pu < 5e-5 and abs(loss_error) < 5e-4
    solar = [(0, source.p_max_kw if source.kind == "solar" else 0) for source in case.sources]
    flows = as_built(case, np.array(solar, dtype=complex))
    loads = [case.loads[index] for index in flows.circuit.probes.load]
    assert flows.loading.max() <= 1
    assert (flows.probed_pu.min(axis=1) >= [load.v_min_pu or case.v_min_pu for load in loads]).all()
    assert (flows.probed_pu.max(axis=1) <= [load.v_max_pu or case.v_max_pu for load in loads]).all()
