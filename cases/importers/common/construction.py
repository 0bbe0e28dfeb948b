"""Whether a line is overhead or underground, for storm studies."""

from gridmend.cases.importers.common.account import Account

CABLE_NF_PER_KM = (50, 1500)
"""An overhead line has about 10. More than a cable's is a default that was meant for another unit."""


def assumed_construction(account: Account, line: str, nf_per_km: float) -> str:
    """For a line whose file does not say."""
    if CABLE_NF_PER_KM[0] <= nf_per_km <= CABLE_NF_PER_KM[1]:
        account.note("Assumed", "lines with a cable's capacitance are underground", line)
        return "underground"
    account.note("Assumed", "lines with no stated construction are overhead", line)
    return "overhead"
