"""The public feeders, which are not ours to ship. GRIDMEND_FEEDERS names the folder that holds them."""

import pytest
from opendss_support import FEEDERS, needs_feeders

from gridmend.cases.importers.formats import read_file

pytestmark = needs_feeders


@pytest.mark.parametrize(
    ("file", "ties", "load_kw", "loss_kw"),
    [
        ("matpower/case16ci.m", 3, 28700, 312.777),
        ("matpower/case18nbr.m", 0, 1410.5, 58.608),
        ("matpower/case33bw.m", 5, 3715, 202.677),
        ("matpower/case69.m", 0, 3802.1, 224.992),
        ("matpower/case118zh.m", 15, 22709.72, 1298.092),
        ("matpower/case141.m", 0, 11944.62, 632.696),
        ("matpower/case533mt_hi.m", 45, 14873.54, 175.124),
        ("opendss/13Bus/IEEE13Nodeckt.dss", 0, 3466, 112.39),
        ("opendss/123Bus/IEEE123Master.dss", 2, 3490, 95.98),
        ("opendss/123Bus/IEEE123Switches.dss", 2, 3490, 95.98),
        ("opendss/8500-Node/Run_8500Node.dss", 5, 10773.17, 1210.34),
    ],
)
def test_load_ties_and_losses(file, ties, load_kw, loss_kw):
    if file.startswith("opendss"):
        pytest.importorskip("opendssdirect")
    result = read_file(FEEDERS / file, model="paper")
    account = result.account
    assert sum(line.normally_open for line in result.case.lines) == account.loops == ties
    assert account.load_kw == pytest.approx(load_kw, abs=0.01)
    assert (account.three_phase_loss_kw or account.loss_kw) == pytest.approx(loss_kw, rel=1e-3)
    # Unbalance adds losses that a balanced equivalent cannot have.
    assert 0.88 * loss_kw < account.loss_kw < 1.001 * loss_kw
