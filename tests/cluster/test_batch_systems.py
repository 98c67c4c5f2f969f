"""The forms in which each batch system names a job, and lists one of several parts."""

import pytest

from pbhdask.cluster.batch_systems import SYSTEMS, JobId, Phase

pytestmark = pytest.mark.unit

PBS_IDS = [
    *("123", "123.head01", "123.pbs-01.example.org", "123.head@other:15001"),
    *("123.4f3a2b1c9d0e", "123.403928171605", "123.10.0.0.1", "123.1st-head.example.org"),
    *("123[]", "123[].head01", "123[].4f3a2b1c9d0e"),
]
ANSWERS = [
    *(("pbs", name, name) for name in PBS_IDS),
    ("pbs", "Request 123.head01 submitted to queue: standard.", "123.head01"),
    ("slurm", "123", "123"),
    ("slurm", "Submitted batch job 123", "123"),
    ("sge", 'Your job 123 ("a 7") has been submitted', "123"),
    ("sge", 'Your job-array 123.1-4:1 ("a") has been submitted', "123"),
    ("sge", "123", "123"),
    ("sge", "123.1-4:1", "123"),
    ("lsf", "Job <123> is submitted to default queue <normal>.", "123"),
    ("htcondor", "Submitting job(s).\n1 job(s) submitted to cluster 123.", "123"),
    ("htcondor", "Submitting job(s)....\n4 job(s) submitted to cluster 123.", "123"),
    ("htcondor", "123.0 - 123.0", "123"),
    ("htcondor", "123.0 - 123.3", "123"),
    ("htcondor", "** Proc 123.0:\nClusterId = 123\n\n** Proc 123.1:\nClusterId = 123", "123"),
]


@pytest.mark.parametrize(("system", "answer", "expected"), ANSWERS)
def test_a_jobs_id_is_read_amid_a_greeting(system, answer, expected):
    job = SYSTEMS[system].job_id(f"Welcome to rack 7.1\n{answer}\n7 days of quota are left\n")
    assert job == JobId(expected) and job.number == "123"


@pytest.mark.parametrize(
    ("answer", "expected"),
    [("7.1\n123.head01", JobId("123.head01")), ("7\n123.4f3a2b1c9d0e", None), ("2.5GB\n123", None)],
)
def test_a_line_that_only_looks_like_a_pbs_id_is_never_taken_for_it(answer, expected):
    assert SYSTEMS["pbs"].job_id(answer) == expected


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("system", "rows"),
    [
        ("slurm", ["123_1|RUNNING|None|/a.sh", "123_[2-4%1]|CANCELLED|None|/a.sh"]),
        ("slurm", ["123+0|RUNNING|None|/a.sh", "123+1|COMPLETED|None|/a.sh"]),
        ("pbs", ["Job Id: 123[].4f3a2b1c9d0e\n    job_state = B"]),
        ("lsf", ["123  me  RUN  q2  a[1]", "123  me  DONE  q2  a[2]"]),
        ("htcondor", ["123 2 undefined", "123 4 undefined"]),
    ],
)
def test_a_job_runs_while_any_part_of_it_does(system, rows, order):
    states = SYSTEMS[system].states("\n".join(rows[::order]))
    assert {number: state.phase for number, state in states.items()} == {"123": Phase.RUNNING}
