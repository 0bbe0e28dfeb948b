"""What ten hardening alternatives add to a run of the storm study, as users run it on two workers.

python -m benchmarks.feeder.alternatives [--scenarios 24] [--lake FOLDER]

The ten share all overhead lines of the feeder in table order, so every failure is some alternative's.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.study_runs import measure_command
from benchmarks.timing import table
from gridmend.cases import load_study
from gridmend.cases.bundled import bundled_studies
from gridmend.storage import open_lake

STUDY, COUNT, COST_PER_KM = "storm-123", 10, 500_000


def hardening() -> str:
    lines = [line for line in load_study(STUDY).case.lines if line.construction == "overhead"]
    groups = ([lines[k] for k in group] for group in np.array_split(np.arange(len(lines)), COUNT))
    return "".join(
        f'\n[[alternatives]]\nname = "Bury {group[0].name} to {group[-1].name}"\n'
        f"cost = {round(COST_PER_KM * sum(line.length_km or 0 for line in group), -3)}\n"
        f"harden = {[line.name for line in group]}\n"
        for group in groups
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--scenarios", type=int, default=24)
    parser.add_argument("--lake", type=Path, help="keep the run here")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        study, lake = Path(scratch, f"{STUDY}.toml"), arguments.lake or Path(scratch, "lake")
        options = ("--lake", lake, "--run", "bench", "--scenarios", arguments.scenarios, "--workers", 2)
        seconds = []
        for added in ("", hardening()):
            study.write_text(bundled_studies()[STUDY].read_text() + added)
            seconds.append(measure_command("run", study, *options).total_s)
        solved = open_lake(lake).run(STUDY, "bench").read("variants").num_rows
    header = ("Scenarios", "Base run", "Adding the ten", "Variants solved", "Added / base")
    figures = (*(f"{each:.0f} s" for each in seconds), f"{solved} of {COUNT * arguments.scenarios}")
    print(*table(header, [(arguments.scenarios, *figures, f"{seconds[1] / seconds[0]:.2f}")]), sep="\n")


if __name__ == "__main__":
    main()
