"""The circuit of a case: on its phases if it has phase data, else balanced."""

from gridmend.restoration.case import Case
from gridmend.restoration.errors import InputError
from gridmend.restoration.feeder.circuit.balanced import balanced_circuit
from gridmend.restoration.feeder.circuit.elements import Circuit
from gridmend.restoration.feeder.circuit.three_phase import three_phase_circuit


def circuit_of(case: Case) -> Circuit:
    if not case.has_phases:
        return balanced_circuit(case)
    try:
        return three_phase_circuit(case)
    except (ValueError, KeyError, IndexError) as error:
        raise InputError(f"the phase data do not fit the case ({error}); check_case names the row") from error
