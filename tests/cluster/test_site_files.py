"""Sites' files and Dask's configuration give the script that dask-jobqueue itself would write."""

import copy
import json
import random
import re
import socket

import dask
import pytest

from pbhdask import InputError
from pbhdask.cluster.batch_systems import SYSTEMS
from pbhdask.cluster.cluster_file import read_cluster_file
from pbhdask.cluster.job_script import make_job
from pbhdask.cluster.launch import Launch

pytestmark = pytest.mark.unit

SCHEDULER = "tcp://127.0.0.1:1"
TEXTS = ["2024_17", "1.10", "010", "no", "On", "12:00:00", "1e3", "0x1F", "2024-13-45", "=", "a b"]
LISTS = [None, [], {}, ["--qos=short"], ["010", "no", "-l a=1.10"]]
VALUES = {
    "cores": [2, 8],
    "memory": ["8GiB", "16 GB", 9_000_000_000],
    "processes": [1, 2],
    "disk": ["1GB"],
    "death-timeout": [None, 0, 15, "90s"],
    "python": [None, "env python"],
    "interface": [None, "", "ib0", "010"],
    "local-directory": [None, "/scratch/$USER", "~/1.10", "1.10"],
    "shebang": ["#!/bin/bash -l"],
    "worker-command": ["distributed.cli.dask_worker", "my.worker"],
    "lsf-units": [None, "mb", "GB"],
    "use-stdin": [None, True, False],
    "scheduler-options": [{}, {"dashboard_address": ":0"}, {"unknown": 1}],
    **dict.fromkeys(["job-cpu", "ncpus", "mem"], (None, 0, 4)),
    **dict.fromkeys(["extra", "worker-extra-args", "env-extra", "job-script-prologue"], LISTS),
    **dict.fromkeys(["job-extra", "job-extra-directives"], LISTS),
    **dict.fromkeys(["header-skip", "job-directives-skip"], (None, [], ["--mem", "-q"])),
}
HTCONDOR_VALUES = {
    **dict.fromkeys(
        ["job-extra", "job-extra-directives"],
        (None, [], {}, {"+Group": "1.10"}, {"log": "$(ClusterId).log", "getenv": "yes"}),
    ),
    **dict.fromkeys(["header-skip", "job-directives-skip"], (None, [], ["RequestDisk"])),
    **dict.fromkeys(["submit-command-extra", "cancel-command-extra"], ([], ["-name", "010"])),
}
OUR_LINES = r"cd \S+ \|\| cd|export (NUMBA|DASK)_[^;\n]*|mkdir -p -m 700 [^;\n]*"
OUR_FLAGS = " --no-dashboard --dashboard-address 127.0.0.1:0"


@pytest.fixture
def configure(tmp_path, monkeypatch):
    """Gives Dask these files as its configuration, for one test."""
    before = copy.deepcopy(dask.config.config)
    monkeypatch.setattr(dask.config, "paths", [str(tmp_path / "dask")])
    monkeypatch.setattr(socket, "gethostname", lambda: "192.0.2.1")  # It is only read as text.
    monkeypatch.chdir(tmp_path)
    (tmp_path / "dask").mkdir()

    def with_files(**texts):
        for name, text in texts.items():
            (tmp_path / "dask" / f"{name}.yaml").write_text(text)
        dask.config.refresh(paths=dask.config.paths)

    yield with_files
    dask.config.config.clear()
    dask.config.config.update(before)


def draw_section(rng, system, required):
    keys = [*dask.config.merge(*dask.config.defaults)["jobqueue"][system]]
    values = VALUES | (HTCONDOR_VALUES if system == "htcondor" else {})
    chosen = rng.sample([*keys, "project", "header-skip", "threads"], 8) + required
    return {key: rng.choice(values.get(key, [None, "", *TEXTS])) for key in chosen}


def as_people_type(system, section, rng, dates=True):
    """Without the quotes that would protect texts from YAML's guesses."""
    section = {rng.choice([key, key.replace("-", "_")]): value for key, value in section.items()}
    text = json.dumps({"jobqueue": {system: section}})
    for bare in TEXTS if dates else set(TEXTS) - {"2024-13-45", "="}:  # Dask cannot load those.
        text = text.replace(f'"{bare}"', bare)
    return text


def summary(job):
    script = re.sub(rf"({OUR_LINES})(; |\n)", "", job.job_script()).replace(OUR_FLAGS, "")
    lines = list(filter(None, script.splitlines()))
    return lines, job.submit_command, job.cancel_command, getattr(job, "use_stdin", None)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("system", SYSTEMS)
def test_any_files_that_dask_jobqueue_accepts_give_its_script(system, configure, tmp_path):
    rng, compared = random.Random(system), 0
    for _ in range(80):
        site = draw_section(rng, system, ["cores", "memory", "processes", "disk"])
        own = draw_section(rng, system, [])
        configure(site=as_people_type(system, site, rng, dates=False))
        (tmp_path / "cluster.yaml").write_text(as_people_type(system, own, rng))
        layers = [{"jobqueue": {system: section}} for section in (site, own)]
        typed = dask.config.merge(*dask.config.defaults, *layers)["jobqueue"][system]
        with dask.config.set({f"jobqueue.{system}": typed}):
            try:
                theirs = summary(SYSTEMS[system].job_class(SCHEDULER, "job1", log_directory="."))
            except TypeError:  # It cannot take a null, or a mapping, in place of some lists.
                continue
        ours = make_job(read_cluster_file(tmp_path / "cluster.yaml"), "job1", SCHEDULER, {})
        assert summary(ours) == theirs, (site, own)
        compared += 1
    assert compared >= 40


def script(tmp_path, keys=""):
    path = tmp_path / "cluster.yaml"
    path.write_text(f"jobqueue: {{slurm: {{cores: 2, memory: 4GiB, {keys}}}}}")
    return Launch(cluster=path).job_script()


@pytest.mark.parametrize(
    ("key", "value", "line"),
    [
        ("project", "grant42", "-A grant42"),
        ("env-extra", "[]", "-n 1"),
        ("job_extra", "[-H]", "-H"),
    ],
)
def test_an_old_key_counts_and_its_file_is_named(configure, tmp_path, key, value, line):
    configure(old=f"jobqueue: {{slurm: {{{key}: {value}}}}}", other="jobqueue: {slurm: {queue: a}}")
    with pytest.warns(UserWarning, match=r" in \S+old\.yaml is the old name") as caught:
        assert f"#SBATCH {line}\n" in script(tmp_path)
    assert len(caught) == 1


def test_a_refusal_names_the_file_that_holds_the_key(configure, tmp_path):
    configure(site="jobqueue: {slurm: {job-cpu: many, scheduler-options: {interface: lo}}}")
    with pytest.raises(InputError, match=r"job-cpu in \S+site\.yaml must be a whole number"):
        script(tmp_path)
    with pytest.raises(InputError, match=r"cluster\.yaml: job-cpu must be a whole number"):
        script(tmp_path, "job-cpu: few")
    with pytest.raises(InputError, match=r"here or in \S+site\.yaml takes host or interface"):
        script(tmp_path, "job-cpu: 1, scheduler-options: {host: localhost, interface: lo}")


def test_the_source_that_dask_prefers_gives_the_text(configure, tmp_path, monkeypatch):
    monkeypatch.setenv("DASK_JOBQUEUE__SLURM__ACCOUNT", "2024_17")
    configure(
        a="jobqueue: {slurm: {queue: 1.100, account: 1, walltime: 12:00:00, name: 010}}",
        b="jobqueue: {slurm: {queue: 1.10}}",
    )
    with dask.config.set({"jobqueue.slurm.name": "mine"}):
        lines = set(script(tmp_path).splitlines())
    assert {f"#SBATCH {x}" for x in ("-p 1.10", "-A 2024_17", "-t 12:00:00", "-J mine")} <= lines


def read(tmp_path, text):
    (tmp_path / "cluster.yaml").write_text(text)
    return read_cluster_file(tmp_path / "cluster.yaml")


SLURM = "jobqueue: {slurm: {cores: 2, memory: 4GiB}}\n"


@pytest.mark.parametrize("text", ["1,2", "true", "None"])
def test_a_variable_stays_as_typed(configure, tmp_path, monkeypatch, text):
    monkeypatch.setenv("DASK_JOBQUEUE__SLURM__QUEUE", text)
    configure()
    assert ("#SBATCH -p " + text in script(tmp_path).splitlines()) == (text != "None")


def test_the_cluster_files_choice_of_network_wins_over_the_configuration(configure, tmp_path):
    configure(site="jobqueue: {slurm: {scheduler-options: {interface: lo}}}")
    file = read(tmp_path, SLURM.replace("}}", ", scheduler-options: {host: localhost}}}"))
    assert file.scheduler_options == {"host": "localhost"}


@pytest.mark.parametrize(
    ("host", "options"),
    [
        ("head:8786", {"host": "head", "port": 8786}),
        (":8786", {"port": 8786}),
        ("tcp://head:8786", {"host": "head", "port": 8786}),
        ("::1", {"host": "::1"}),
    ],
)
def test_a_host_may_hold_its_port(configure, tmp_path, host, options):
    file = read(tmp_path, SLURM.replace("}}", f", scheduler-options: {{host: '{host}'}}}}}}"))
    assert file.scheduler_options == options


def test_settings_keep_their_types_through_an_anchor(configure, tmp_path):
    anchor = "x: &x {allowed-failures: 5, work-stealing: false}\n"
    file = read(tmp_path, SLURM + anchor + "distributed: {scheduler: *x}")
    assert list(file.distributed.values()) == [5, False]


def test_a_null_that_dask_cannot_start_with_is_the_default(configure, tmp_path):
    nulls = "{comm: {timeouts: {connect: null}}, scheduler: {preload: null, worker-ttl: null}}"
    file = read(tmp_path, f"{SLURM}distributed: {nulls}")
    assert file.distributed == {"distributed.scheduler.worker-ttl": None}


def test_the_section_that_can_make_a_job_is_chosen(configure, tmp_path):
    configure(site="jobqueue: {pbs: {cores: 2, memory: 4GiB}}")
    file = read(tmp_path, "jobqueue: {slurm: {cores: 2}, lsf: unused, pbs: {queue: short}}")
    assert file.system.name == "pbs"


def test_a_comment_below_a_command_is_no_request_for_memory(configure, tmp_path):
    assert "--mem=" in script(tmp_path, "job-script-prologue: [date, '#SBATCH --mem-per-cpu=1G']")


@pytest.mark.parametrize("folder", ["fisher", "csharp"])
def test_a_folder_is_not_taken_for_a_shell(configure, tmp_path, folder):
    assert "export NUMBA" in script(tmp_path, f"shebang: '#!/home/{folder}/bin/bash'")


@pytest.mark.parametrize("key", ["interface: false", "job-extra-directives: false", "job-cpu: ''"])
def test_what_dask_jobqueue_takes_for_unset_is_unset(configure, tmp_path, key):
    assert script(tmp_path, key) == script(tmp_path)


def test_a_macro_of_htcondor_in_the_prologue_is_warned_of(configure, tmp_path):
    keys = "cores: 1, memory: 4GiB, disk: 1GB, job-script-prologue: ['echo $(ProcId) $(pwd)']"
    (doubt,) = read(tmp_path, f"jobqueue: {{htcondor: {{{keys}}}}}").doubts
    assert "$(ProcId) reaches the shell" in doubt
