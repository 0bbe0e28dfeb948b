import shlex
import subprocess
import sys
from dataclasses import replace

from cases_support import FORMAT_1

from gridmend.cases import load_case, load_study, sample_scenario
from gridmend.cases.bundled import bundled_cases, bundled_studies
from gridmend.cli.main import main
from gridmend.storage import open_lake


def is_scenario(folder, study, index):
    return replace(load_case(folder), name=study.case.name) == sample_scenario(study, index).case


def test_cases_lists_everything_bundled(capsys):
    assert main(["cases"]) == 0
    rows = {line.split()[0]: line for line in capsys.readouterr().out.splitlines() if line}
    assert rows.keys() == {"Case", "Study", *bundled_cases(), *bundled_studies()}
    assert "stand-in" in rows["standin-62"] and "stand-in" in rows["paper-62"]


def test_scenario_is_written_exactly_and_not_over_another(tmp_path, capsys):
    command = ["scenario", "nightly", "17", "--to", str(tmp_path)]
    assert main([*command, "--seed", "5"]) == 0
    assert main(command) == 2
    assert "not empty" in capsys.readouterr().err
    assert is_scenario(tmp_path, load_study("nightly", seed=5), 17)
    assert main([*command, "--overwrite"]) == 0
    assert is_scenario(tmp_path, load_study("nightly"), 17)


def test_scenario_prints_a_command_with_the_studys_solver_settings(tmp_path, capsys):
    folder = str(tmp_path / "my $case")
    assert main(["scenario", str(FORMAT_1 / "study.toml"), "0", "--to", folder]) == 0
    words = shlex.split(capsys.readouterr().out.splitlines()[-1])
    assert words[1:] == ["restore", folder, "--gap", "0.001", "--time-limit", "30.0", "--engine", "cvxpy"]


def test_scenario_of_a_run_needs_only_the_lake(tmp_path, monkeypatch):
    study = load_study(FORMAT_1 / "study.toml", seed=99)
    monkeypatch.chdir(tmp_path)
    open_lake("elsewhere").start_run(study, "night-1")
    command = ["scenario", study.name, "3", "--to", "replay", "--lake", "elsewhere"]
    assert main(command) == main([*command, "--run", "night-2"]) == 2
    assert main([*command, "--run", "night-1"]) == 0
    assert is_scenario("replay", study, 3)


def test_loading_a_case_imports_nothing_heavy():
    code = "import sys, gridmend.cases as c; c.load_case('baran-wu-32'); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"pydantic", "pandas", "pyarrow", "openpyxl", "prefect", "dask", "cvxpy"} & set(
        modules.split()
    )
