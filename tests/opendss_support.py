"""OpenDSS as the referee of our own power flow."""

import os
from pathlib import Path

import numpy as np
import pytest

from gridmend.restoration.feeder.circuit.as_built import as_built
from gridmend.restoration.feeder.circuit.wiring import wiring_of

FEEDERS = Path(os.environ.get("GRIDMEND_FEEDERS", Path(__file__).parents[2] / "shared" / "feeders"))
needs_feeders = pytest.mark.skipif(
    not FEEDERS.is_dir(), reason="set GRIDMEND_FEEDERS to the public feeder files"
)


def engine_after(script):
    """An engine of its own that has run the script and settled its controls."""
    dss = pytest.importorskip("opendssdirect").dss.NewContext()
    dss.Basic.AllowChangeDir(False)
    dss.Text.Command(f'redirect "{script}"')
    dss.Text.Commands("set maxiterations=300 maxcontroliter=200\nsolve")
    return dss


def node_volts(dss):
    assert dss.Solution.Converged()
    return dict(
        zip(dss.Circuit.AllNodeNames(), np.array(dss.Circuit.AllBusVolts()).view(complex), strict=True)
    )


def differences(case, script):
    """The largest error of a node's voltage in p.u., and the relative error of the losses.

    Loads draw constant power, taps and banks stay where they settled, and local sources are off. Where
    nothing earths a bus, its voltages are taken from their centre.
    """
    dss = engine_after(script)
    dss.Text.Commands(
        "set controlmode=off tolerance=1e-6\nbatchedit load..* model=1 vminpu=0.1 vlowpu=0.1 vmaxpu=9"
    )
    for kind in ("generator", "pvsystem", "storage"):
        dss.Text.Command(f"batchedit {kind}..* enabled=no")
    dss.Text.Command("solve")
    volts, flows, wiring = node_volts(dss), as_built(case), wiring_of(case)
    assert flows.converged.all()
    worst = 0.0
    for index, bus in enumerate(case.buses):
        nodes = {wire: node for wire, node in wiring.nodes_at[index].items() if wire}
        if bus.name.endswith("_star"):
            continue
        theirs = np.array([volts[f"{bus.name}.{wire}"] for wire in nodes]) / (bus.kv * 1000 / 3**0.5)
        ours = flows.voltage[list(nodes.values()), 0]
        if not wiring.is_earthed[index]:
            theirs, ours = theirs - theirs.mean(), ours - ours.mean()
        worst = max(worst, np.abs(abs(ours) - abs(theirs)).max())
    branches = (each for kind in (dss.Lines, dss.Transformers) for each in kind)
    loss_kw = sum(dss.CktElement.Losses()[0] for _ in branches) / 1000
    return worst, flows.loss_kw[0] / loss_kw - 1
