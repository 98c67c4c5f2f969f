"""Following jobs in a queue, against stand-ins for each batch system's commands."""

import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
import yaml
from live import is_alive, wait_until

from pbhdask import InputError, RunError
from pbhdask.cluster import jobs as module
from pbhdask.cluster.cluster_file import read_cluster_file

DEPLOY = Path(__file__).parents[2] / "deploy"
# The submit, list and cancel commands, then what the first two print for job $n in the state $s.
DIALECTS = {
    "slurm": ("sbatch", "squeue", "scancel", "$n${cluster:+;$cluster}", "$n|$s|$script"),
    "pbs": ("qsub", "qstat", "qdel", "$n.head01", "Job Id: $n.head01\n    job_state = $s\n"),
    "sge": (
        *("qsub", "qstat", "qdel", r"Your job $n (\"pbhdask\") has been submitted"),
        "<job_list><JB_job_number>$n</JB_job_number>\n<JB_owner>me</JB_owner>\n"
        "<state>$s</state></job_list>",
    ),
    "lsf": ("bsub", "bjobs", "bkill", "Job <$n> is submitted to queue <q2>.", "$n  me  $s  q2"),
    "htcondor": (
        *("condor_submit", "condor_q", "condor_rm"),
        *("Submitting job(s).\n1 job(s) submitted to cluster $n.", "$n $s"),
    ),
}
# Waiting, running, finished and held, then the reason that the user should be given for the last.
STATES = {
    "slurm": (
        *(
            "PENDING|Nodes are reserved for jobs in higher priority partitions",
            "RUNNING|None",
            "TIMEOUT|TimeLimit",
        ),
        *("PENDING|PartitionTimeLimit", "PartitionTimeLimit"),
    ),
    "pbs": ("Q", "R", "C", "H\n    comment = too many fai\n\tled attempts", "many failed attempts"),
    "sge": ("qw", "r", "dr", "Eqw", "Eqw, an error"),
    "lsf": ("PEND", "RUN", "EXIT", "PSUSP", "PSUSP, suspended"),
    "htcondor": ("1 undefined", "2 undefined", "4 undefined", "5 Over 8192 MB", "Over 8192 MB"),
}
WAITING, RUNNING, FINISHED, HELD, REASON = range(5)
GREETING = "echo '--- Welcome to Machine7, rack 7.1 ---'; echo '7 days of quota are left'"


class Queue:
    """A folder with a file for each job, which holds its state, and a clock that tests move.

    A file such as `refuse-submit` or `lag` changes what the commands do.
    """

    def __init__(self, root, system, monkeypatch):
        self.root, self.system, self.said, self.now = root, system, [], 1000.0
        self.kept = []
        for name in ("bin", "jobs", "other", "logs", "scripts"):
            (root / name).mkdir()
        (root / "last").write_text("100")
        submit, listing, cancel, submitted, listed = DIALECTS[system]
        bodies = {
            submit: f"""{GREETING}
                [ -e refuse-submit ] && {{ echo "limit reached" >&2; exit 1; }}
                case "$*" in *--test-only*) exit 0;; esac
                [ -e elsewhere ] && cluster=other && rm elsewhere
                n=$(($(cat last) + 1)); echo $n >last
                echo "{STATES[system][WAITING]}" >${{cluster:-jobs}}/$n
                for last; do :; done; echo "$PWD/logs/$last" >scripts/$n
                [ -e time-out ] && {{ echo "Socket timed out" >&2; exit 1; }}
                [ -e garble ] && echo 7
                echo "{submitted}"; echo 'Job 7 of yours ended today'""",
            listing: f"""[ -e refuse-list ] && exit 1
                [ -e lag -o -n "$SQUEUE_PARTITION$PBS_QSTAT_EXECONLY" ] && exit 0
                for n in $(ls $at); do
                    s=$(cat $at/$n); script=$(cat scripts/$n 2>&- || echo /theirs)
                    echo "{listed}"
                done""",
            cancel: """[ -e refuse-cancel ] && exit 1
                [ -n "$SCANCEL_STATE" ] || for id; do rm -f "$at/${id%.*}"; done""",
        }
        start = f"""cd '{root}'; echo "${{0##*/}} $*" >>calls
            at=jobs; case "$*" in *--clusters=other*) at=other;; esac"""
        for name, body in bodies.items():
            (root / "bin" / name).write_text(f"#!/bin/sh\n{start}\n{body}\n")
            (root / "bin" / name).chmod(0o755)
        monkeypatch.setenv("PATH", f"{root / 'bin'}{os.pathsep}{os.environ['PATH']}")
        clock = SimpleNamespace(monotonic=lambda: self.now, sleep=self.advance)
        monkeypatch.setattr(module, "time", clock)

    def advance(self, seconds):
        self.now += seconds

    def keep(self, wanted, **changes):
        settings = yaml.safe_load((DEPLOY / f"{self.system}.yaml").read_text())
        settings["jobqueue"][self.system] |= changes
        (self.root / "cluster.yaml").write_text(yaml.safe_dump(settings))
        file, logs = read_cluster_file(self.root / "cluster.yaml"), self.root / "logs"
        jobs = module.BatchJobs(file, wanted, "tcp://127.0.0.1:1", {}, logs, self.said.append, 3600)
        self.kept.append(jobs)
        jobs.start()
        return jobs

    def calls(self, program):
        lines = (self.root / "calls").read_text().splitlines()
        return [line for line in lines if line.startswith(f"{program} ")]

    def tend(self, jobs, names=(), after=30):
        self.advance(after)
        jobs.tend(names)

    def ids(self, cluster="jobs"):
        return sorted(int(name) for name in os.listdir(self.root / cluster))

    def put(self, number, state):
        (self.root / "jobs" / str(number)).write_text(STATES[self.system][state])

    def forget(self, number):
        (self.root / "jobs" / str(number)).unlink()


@pytest.fixture
def queue(request, tmp_path, monkeypatch):
    queue = Queue(tmp_path, getattr(request, "param", "slurm"), monkeypatch)
    yield queue
    # Once the stand-ins are deleted, a watchdog would find the machine's real cancel command.
    for jobs in queue.kept:
        jobs._watchdog.dismiss()


every_system = pytest.mark.parametrize("queue", DIALECTS, indirect=True)


@every_system
def test_only_ended_jobs_are_replaced_and_only_ours_cancelled(queue):
    queue.put(7, RUNNING)
    jobs = queue.keep(2)
    queue.tend(jobs)
    assert queue.ids() == [7, 101, 102]
    queue.forget(101)
    queue.tend(jobs, ["job2-0"])
    assert queue.ids() == [7, 102], "one listing without it was believed"
    queue.tend(jobs, ["job2-0"])
    assert queue.ids() == [7, 102, 103]
    jobs.close()
    assert (queue.ids(), queue.said) == ([7], [])


@every_system
def test_a_finished_job_that_stays_listed_is_replaced(queue):
    jobs = queue.keep(1)
    queue.put(101, FINISHED)
    queue.tend(jobs, after=3)
    assert 102 in queue.ids()


@every_system
def test_a_held_job_is_reported_once_with_its_reason(queue):
    jobs = queue.keep(2)
    queue.put(102, HELD)
    queue.tend(jobs)
    queue.tend(jobs)
    [line] = queue.said
    assert line.startswith("job 102") and STATES[queue.system][REASON] in line
    assert line in jobs.account() and queue.ids() == [101, 102]


@every_system
def test_new_jobs_that_the_listing_lacks_are_left_alone_and_still_cancelled(queue):
    (queue.root / "lag").touch()
    jobs = queue.keep(3)
    for _ in range(10):
        queue.tend(jobs, after=5)
    assert queue.ids() == [101, 102, 103]
    jobs.close()
    assert queue.ids() == []


@pytest.mark.parametrize(
    ("queue", "complaint"),
    [("pbs", "qstat: Unknown Job Id 101.head01"), ("lsf", "No job found")],
    indirect=["queue"],
)
def test_a_complaint_of_a_missing_job_is_an_answer(queue, complaint):
    jobs = queue.keep(1)
    with (queue.root / "bin" / DIALECTS[queue.system][1]).open("a") as listing:
        listing.write(f"echo '{complaint}' >&2; exit 153\n")
    queue.forget(101)
    queue.tend(jobs, after=40)
    queue.tend(jobs, after=40)
    assert queue.ids() == [102]


@pytest.mark.parametrize("queue", ["sge"], indirect=True)
def test_a_job_that_the_sites_filter_hides_from_qstat_is_kept(queue):
    qstat = queue.root / "bin" / "qstat"
    qstat.write_text(qstat.read_text().replace("\n", '\n[ "$2" = -j ] || exit 0\n', 1))
    jobs = queue.keep(1)
    queue.tend(jobs, after=100)
    queue.tend(jobs, after=100)
    assert queue.ids() == [101]


@pytest.mark.parametrize("queue", ["pbs"], indirect=True)
def test_a_pbs_server_may_have_a_containers_name(queue):
    for command in (queue.root / "bin").iterdir():
        command.write_text(command.read_text().replace("head01", "4f3a2b1c9d0e"))
    jobs = queue.keep(1)
    queue.tend(jobs, after=100)
    queue.tend(jobs, after=100)
    jobs.close()
    assert (queue.ids(), queue.calls("qdel")) == ([], ["qdel 101.4f3a2b1c9d0e"])


@pytest.mark.parametrize("queue", ["pbs"], indirect=True)
def test_torques_variables_do_not_hide_a_job_in_a_routing_queue(queue, monkeypatch):
    monkeypatch.setenv("PBS_QSTAT_EXECONLY", "1")
    jobs = queue.keep(1)
    queue.tend(jobs, after=100)
    queue.tend(jobs, after=100)
    assert queue.ids() == [101]


def test_each_job_is_followed_and_cancelled_on_its_own_cluster(queue):
    queue.put(101, RUNNING)  # another user's, with the same number as ours
    (queue.root / "elsewhere").touch()
    jobs = queue.keep(2)
    queue.put(101, FINISHED)
    queue.tend(jobs, after=100)
    queue.tend(jobs, after=100)
    assert (queue.ids(), queue.ids("other")) == ([101, 102], [101])
    jobs.close()
    assert (queue.ids(), queue.ids("other")) == ([101], [])


def test_the_watchdog_cancels_on_each_cluster_whatever_the_users_variables(queue):
    (queue.root / "elsewhere").touch()
    program = (
        "import os, pathlib, sys; from pbhdask.cluster import cluster_file, jobs\n"
        "file, logs = map(pathlib.Path, sys.argv[1:])\n"
        "file = cluster_file.read_cluster_file(file)\n"
        "jobs.BatchJobs(file, 2, 'tcp://127.0.0.1:1', {}, logs, print, 60).start(); os._exit(0)"
    )
    command = [sys.executable, "-c", program, DEPLOY / "slurm.yaml", queue.root / "logs"]
    subprocess.run(command, check=True, env=os.environ | {"SCANCEL_STATE": "SUSPENDED"})
    assert (queue.root / "last").read_text() == "102\n"
    wait_until(lambda: not queue.ids() + queue.ids("other"), timeout=10)


def test_the_users_variables_filter_neither_listing_nor_cancelling(queue, monkeypatch):
    monkeypatch.setenv("SQUEUE_PARTITION", "gpu")
    monkeypatch.setenv("SCANCEL_STATE", "SUSPENDED")
    jobs = queue.keep(1)
    queue.tend(jobs, after=100)
    queue.tend(jobs, after=100)
    assert queue.ids() == [101]
    jobs.close()
    assert queue.ids() == []


@pytest.mark.parametrize(
    ("fault", "message"), [("garble", "cannot tell which job"), ("time-out", "Socket timed out")]
)
def test_a_job_whose_id_is_not_known_is_found_by_its_script(queue, fault, message):
    queue.put(7, RUNNING)
    jobs = queue.keep(1)
    (queue.root / fault).touch()
    with pytest.raises(InputError, match=message):
        jobs.start()
    assert queue.ids() == [7, 101, 102]
    jobs.close()
    assert queue.ids() == [7]


def test_the_jobs_of_a_run_that_took_over_the_folder_are_not_ours(queue):
    jobs = queue.keep(1)
    (queue.root / "time-out").touch()
    with pytest.raises(InputError):
        jobs.start()
    (queue.root / "time-out").unlink()
    queue.keep(1)
    assert queue.ids() == [101, 102, 103]
    jobs.close()
    assert queue.ids() == [103]


@pytest.mark.parametrize("queue", ["htcondor"], indirect=True)
@pytest.mark.parametrize(
    ("submit", "cancel", "listing", "cancelling"),
    [
        ("-name ap2 -pool cm -spool", "", "-name ap2 -pool cm 101", "-name ap2 -pool cm 101"),
        ("-append a=1 -r ap2", "-debug", "-name ap2 101", "-debug -name ap2 101"),
        ("-name ap2", "-name ap2", "-name ap2 101", "-name ap2 101"),
        ("", "-forcex", "101", "-forcex 101"),
    ],
)
def test_htcondor_jobs_are_followed_and_cancelled_where_they_were_sent(
    queue, submit, cancel, listing, cancelling
):
    jobs = queue.keep(1, submit_command_extra=submit.split(), cancel_command_extra=cancel.split())
    jobs.close()
    assert queue.calls("condor_q")[0].startswith(f"condor_q {listing} -af")
    assert queue.calls("condor_rm") == [f"condor_rm {cancelling}"]


def test_a_submit_command_that_hangs_is_ended_with_what_it_started(queue, monkeypatch):
    def time_out(*_, **__):
        wait_until(lambda: pid.exists() and pid.read_text(), timeout=30)
        started.append(psutil.Process(int(pid.read_text())))
        raise subprocess.TimeoutExpired("sbatch", 60)

    pid, started = queue.root / "pid", []
    (queue.root / "bin" / "sbatch").write_text(f"#!/bin/sh\nsleep 60 & echo $! >'{pid}'; wait\n")
    monkeypatch.setattr(subprocess.Popen, "communicate", time_out)
    with pytest.raises(InputError, match=r"sbatch failed: .*timed out"):
        queue.keep(1)
    try:
        wait_until(lambda: not is_alive(started[0]), timeout=10)
    finally:
        with suppress(psutil.NoSuchProcess):
            started[0].kill()


def test_jobs_that_fall_silent_together_are_cancelled_in_one_call(queue):
    jobs = queue.keep(3)
    queue.tend(jobs, ["job1", "job2", "job3"])
    queue.tend(jobs, after=200)
    assert queue.calls("scancel") == ["scancel 101 102 103"]


def test_a_job_that_could_not_be_cancelled_is_not_forgotten(queue):
    jobs = queue.keep(1)
    queue.tend(jobs, ["job1"])
    (queue.root / "refuse-cancel").touch()
    queue.tend(jobs, after=200)
    jobs.close()
    assert queue.said == [
        "some jobs have not left the queue yet; if they stay, run: scancel 102 101"
    ]


@pytest.mark.parametrize("queue", ["lsf"], indirect=True)
def test_the_number_of_a_job_that_is_long_gone_may_be_another_jobs(queue):
    jobs = queue.keep(1)
    queue.forget(101)
    (queue.root / "refuse-cancel").touch()  # as for any job that the system no longer knows
    queue.tend(jobs, after=100)
    queue.tend(jobs, after=100)
    (queue.root / "refuse-cancel").unlink()
    queue.tend(jobs, ["job2"], after=3600)
    queue.put(101, RUNNING)
    jobs.close()
    assert queue.ids() == [101]


def test_jobs_that_worked_may_end_any_number_of_times(queue):
    jobs = queue.keep(1)
    for number in range(1, 10):
        queue.tend(jobs, [f"job{number}-0"])
        queue.put(100 + number, FINISHED)
        queue.tend(jobs)
        queue.forget(100 + number)
    assert queue.ids() == [110]


def test_jobs_that_never_work_end_the_run_with_their_last_words(queue):
    jobs = queue.keep(1)
    (queue.root / "logs" / "pbhdask-101.err").write_text("loading\nno such module: python\n")
    (queue.root / "logs" / "pbhdask-55.err").write_text("from an earlier run\n")
    with pytest.raises(RunError, match=r"3 jobs in a row .* ends with: no such module: python"):
        for number in (101, 102, 103):
            queue.put(number, FINISHED)
            queue.tend(jobs)


@pytest.mark.parametrize(("names", "limit"), [(["job1-0"], 120), ([], 3600)])
def test_a_job_that_runs_on_with_no_worker_is_replaced(queue, names, limit):
    jobs = queue.keep(1)
    queue.put(101, RUNNING)
    queue.tend(jobs, names)
    queue.tend(jobs, after=limit - 1)
    assert queue.ids() == [101]
    queue.tend(jobs)
    assert queue.ids() == [102]


def test_a_queue_that_does_not_answer_is_not_an_empty_one(queue):
    jobs = queue.keep(2)
    (queue.root / "refuse-list").touch()
    queue.tend(jobs, after=100)
    queue.tend(jobs, after=100)
    assert queue.ids() == [101, 102]
    jobs.close()
    assert queue.ids() == []


def test_a_refusal_is_fatal_only_for_the_first_job(queue):
    jobs = queue.keep(2)
    (queue.root / "refuse-submit").touch()
    with pytest.raises(InputError, match="sbatch refused: limit reached"):
        queue.keep(1)
    queue.put(101, FINISHED)
    queue.tend(jobs, ["job2-0"])
    queue.forget(101)
    queue.tend(jobs, ["job2-0"])
    assert len(queue.said) == 1 and "limit reached" in queue.said[0]
    (queue.root / "refuse-submit").unlink()
    queue.tend(jobs, ["job2-0"])
    assert queue.ids() == [102, 103]


def test_a_missing_batch_system_is_named(queue, monkeypatch):
    monkeypatch.setenv("PATH", str(queue.root))
    with pytest.raises(InputError, match="no sbatch on this machine"):
        queue.keep(1)
