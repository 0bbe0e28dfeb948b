"""A real one-node Slurm, whose jobs reach their wall time before the run ends."""

import socket

import psutil
import pytest
from runs_support import lake_rows, wait_until
from storage_support import assert_whole

pytestmark = pytest.mark.slurm

SCENARIOS = 100
SLURM_CONF = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
JobCompType=jobcomp/filetxt
JobCompLoc={folder}/jobs.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=5
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=all Nodes=ALL Default=YES State=UP
"""
CLUSTER = """
[cluster]
class = "dask_jobqueue.SLURMCluster"
workers = 2

[cluster.options]
cores = 2
processes = 2
memory = "4GB"
walltime = "00:01:00"
scheduler_options = { host = "127.0.0.1" }
"""


@pytest.fixture
def slurm(box):
    up = [name for name, interface in psutil.net_if_stats().items() if interface.isup]
    assert up == ["lo"], "Slurm listens on every interface: run this with `make test-slurm`"
    settings = box.folder / "slurm.conf"
    settings.write_text(SLURM_CONF.format(host=socket.gethostname().partition(".")[0], folder=box.folder))
    box.environment["SLURM_CONF"] = str(settings)
    box.succeed(box.start("mungekey", "--create", "--keyfile", box.folder / "munge.key"))
    files = {"key-file": "key", "socket": "socket", "pid-file": "pid", "seed-file": "seed"}
    options = [f"--{option}={box.folder}/munge.{suffix}" for option, suffix in files.items()]
    box.start("munged", "--foreground", "--force", *options)
    wait_until((box.folder / "munge.socket").exists, "munge")
    box.start("slurmctld", "-D")
    box.start("slurmd", "-D")
    wait_until(lambda: "idle" in box.finish(box.start("sinfo")).stdout, "the node")
    yield
    # A job is no child of the daemons, so it would outlive them.
    box.finish(box.start("scancel", "--partition", "all"))
    wait_until(lambda: not queued_jobs(box), "the jobs to end")


def queued_jobs(box):
    return box.finish(box.start("squeue", "--noheader")).stdout


def test_a_study_outlasts_the_wall_time_of_its_jobs(box, slurm):
    box.run("--scenarios", SCENARIOS, "--lake", "undisturbed")
    box.write_study(CLUSTER)
    for scenario in range(SCENARIOS):
        box.faults.set(scenario, "slow")
    driver = box.start_run("--scenarios", SCENARIOS)
    driver.wait(900)
    box.succeed(driver)
    wait_until(lambda: not queued_jobs(box), "the last job to be cancelled")
    jobs = (box.folder / "jobs.log").read_text()
    print(jobs)
    assert "JobState=TIMEOUT" in jobs
    assert_whole(box.lake, lake_rows(box.folder / "undisturbed"))
