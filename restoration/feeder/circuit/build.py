"""The circuit of a case: on its phases if it has phase data, else balanced."""

from gridmend.restoration.case import Case
from gridmend.restoration.feeder.circuit.balanced import balanced_circuit
from gridmend.restoration.feeder.circuit.elements import Circuit


def circuit_of(case: Case) -> Circuit:
    return balanced_circuit(case)
