"""No worse than normal: a limit that the intact feeder breaks is relaxed to what it has when intact."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gridmend.cases.importers.common.account import Account
from gridmend.cases.importers.common.feeder_tree import switched_loops, switches_between_grids
from gridmend.restoration.case import Case, Line, Load
from gridmend.restoration.errors import GridmendError
from gridmend.restoration.feeder.circuit.as_built import AsBuilt, as_built

# Room for rounding, a tenth of what the AC check allows.
VOLTAGE_ROOM_PU = 5e-5
RATING_ROOM = 2e-4
MAX_SHIFT_PU = 0.1
"""A state that moves a load's voltage further from the file's is no normal way to run the feeder."""


def intact_flows(case: Case, output_kva: Mapping[str, complex]) -> AsBuilt:
    """First as the file has it. Then as plans run it: on solar alone, on the grid alone, without loops."""
    outputs = [
        (output_kva.get(source.name, 0), source.p_max_kw if source.kind == "solar" else 0, 0)
        for source in case.sources
    ]
    dispatches = np.array(outputs, dtype=complex).reshape(-1, 3)
    flows = as_built(case, dispatches, apart := switches_between_grids(case))
    if not flows.converged.any():
        raise GridmendError("the power flow of the normal state does not converge")
    closers = switched_loops(case, [line for line in case.lines if not (line.normally_open or line.damaged)])
    if set(closers) <= set(apart):
        return flows
    radial = as_built(case, dispatches, closers)
    names = ("converged", "voltage", "loading", "loss_kw")
    return AsBuilt(
        flows.circuit, *(np.hstack([getattr(flows, name), getattr(radial, name)]) for name in names)
    )


def no_worse_than_normal(case: Case, flows: AsBuilt, account: Account) -> Case:
    circuit, probed_pu = flows.circuit, flows.probed_pu
    shift_pu = np.nan_to_num(np.abs(probed_pu - probed_pu[:, [flows.converged.argmax()]])).max(
        axis=0, initial=0
    )
    solved = flows.converged & (shift_pu <= MAX_SHIFT_PU)
    loading = np.zeros(len(case.lines))
    np.maximum.at(loading, circuit.ratings.line, flows.loading[:, solved].max(axis=1))
    lowest, highest = np.full(len(case.loads), np.inf), np.zeros(len(case.loads))
    np.fmin.at(lowest, circuit.probes.load, probed_pu[:, solved].min(axis=1))
    np.fmax.at(highest, circuit.probes.load, probed_pu[:, solved].max(axis=1))

    lines = tuple(_rated_for(line, share) for line, share in zip(case.lines, loading.tolist(), strict=True))
    loads = tuple(
        _banded_for(*each, case) for each in zip(case.loads, lowest.tolist(), highest.tolist(), strict=True)
    )
    for index in np.argsort(-loading, kind="stable")[: np.sum(loading > 1)]:
        remark = "ratings that the intact feeder exceeds, raised to its loading"
        account.note("Assumed", remark, f"{lines[index].name} ({loading[index]:.0%})")
    for index in np.argsort(np.minimum(lowest - case.v_min_pu, case.v_max_pu - highest), kind="stable"):
        if (load := loads[index]) is not case.loads[index]:
            band = " to ".join(f"{end:.4f}" for end in (load.v_min_pu, load.v_max_pu) if end)
            remark = "loads outside the band when intact get their own v_min_pu or v_max_pu"
            account.note("Assumed", remark, f"{load.name} ({band})")
    return replace(case, lines=lines, loads=loads)


def _rated_for(line: Line, loading: float) -> Line:
    if loading <= 1:
        return line
    factor = loading * (1 + RATING_ROOM)
    return replace(
        line, limit_kw=float(f"{line.limit_kw * factor:.6g}"), rating_a=float(f"{line.rating_a * factor:.6g}")
    )


def _banded_for(load: Load, lowest_pu: float, highest_pu: float, case: Case) -> Load:
    if lowest_pu < min(case.v_min_pu, load.v_min_pu or math.inf):
        load = replace(load, v_min_pu=max(round(lowest_pu - VOLTAGE_ROOM_PU, 5), VOLTAGE_ROOM_PU))
    if highest_pu > max(case.v_max_pu, load.v_max_pu or 0):
        load = replace(load, v_max_pu=round(highest_pu + VOLTAGE_ROOM_PU, 5))
    return load
