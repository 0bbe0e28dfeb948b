"""The sources' variables and limits, which every direct model shares."""

from dataclasses import dataclass

import numpy as np

from gridmend.restoration.arrays import Floats, Ints
from gridmend.restoration.network.part import Part
from gridmend.restoration.solvers.program import Program


@dataclass(frozen=True)
class SourceVariables:
    """Variable numbers by block and source; `charge` by block and entry of `batteries`."""

    output: Ints
    reactive: Ints
    charge: Ints
    batteries: Ints

    def add_active(self, program: Program, rows: Ints, sign: float) -> None:
        """Add each source's net power to its row, given by block and source."""
        program.add(rows, self.output, sign)
        program.add(rows[:, self.batteries], self.charge, -sign)

    def net_power(self, solution: Floats) -> Floats:
        power = solution[self.output]
        power[:, self.batteries] -= solution[self.charge]
        return power


def add_sources(
    program: Program, part: Part, charge_cost: float = 0.0, direction: Floats | None = None
) -> SourceVariables:
    """Power limits (11), fuel (7) and state of charge (8).

    A battery may charge and discharge at once, a relaxation, unless `direction` gives its sign by block.
    """
    supply, shape = part.supply, part.p_max.shape
    batteries = np.flatnonzero(supply.is_storage)
    output_max, charge_max = part.p_max, supply.charge_max[batteries]
    if direction is not None:
        output_max = np.where(supply.is_storage & (direction < 0), 0.0, output_max)
        charge_max = charge_max * (direction[:, batteries] < 0)
    variables = SourceVariables(
        output=program.variables(shape, 0, output_max),
        reactive=program.variables(shape, -supply.q_max, supply.q_max),
        charge=program.variables(
            (part.blocks, len(batteries)), 0, charge_max, charge_cost * part.repeats[:, None]
        ),
        batteries=batteries,
    )
    limited = np.isfinite(supply.energy_initial)
    if (fuelled := np.flatnonzero(limited & ~supply.is_storage)).size:
        # Output is never negative, so the limit at the end implies the one after every period.
        fuel = program.rows(fuelled.shape, upper=supply.energy_initial[fuelled] / part.hours.sum())
        program.add(fuel, variables.output[:, fuelled], part.hours[:, None] / part.hours.sum())
    if limited[batteries].any():
        _add_state_of_charge(program, part, variables, np.flatnonzero(limited[batteries]))
    return variables


def _add_state_of_charge(program: Program, part: Part, variables: SourceVariables, entries: Ints) -> None:
    """stored[t] = stored[t-1] + hours x (charge x efficiency - output / efficiency), within its band."""
    supply, sources = part.supply, variables.batteries[entries]
    shape = (part.blocks, len(sources))
    initial = np.zeros(shape)
    initial[0] = supply.energy_initial[sources]
    stored = program.variables(shape, 0, supply.energy_max[sources])
    change = program.rows(shape, initial, initial)
    program.add(change, stored, 1)
    program.add(change[1:], stored[:-1], -1)
    program.add(change, variables.output[:, sources], part.hours[:, None] / supply.efficiency[sources])
    program.add(change, variables.charge[:, entries], -part.hours[:, None] * supply.efficiency[sources])
