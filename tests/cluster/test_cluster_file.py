"""Cluster files: the forms that people save, and the mistakes that they make."""

import shlex
import socket
from pathlib import Path

import dask
import pytest

from pbhdask import InputError
from pbhdask.cluster.launch import Launch

CLEAN = """\
# Pour la grappe du labo, révisé
jobqueue:
  slurm:
    cores: 4
    memory: 4GiB
    walltime: "1:30:00"
    account: "0123"
    job-extra-directives: ["--qos=short"]
"""


@pytest.fixture
def script(tmp_path, monkeypatch):
    monkeypatch.setattr(socket, "gethostname", lambda: "192.0.2.1")  # It is only read as text.

    def from_content(content):
        path = tmp_path / "cluster.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        Launch(cluster=path).check()
        return Launch(cluster=path).job_script()

    return from_content


def slurm(extra):
    return f"jobqueue:\n  slurm:\n    cores: 4\n    memory: 4GiB\n    {extra}\n"


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("  ", "\N{NO-BREAK SPACE} "),
        CLEAN.replace("job-extra-directives", "job_extra_directives"),
        CLEAN.replace("slurm", "SLURM").replace("cores", "Cores"),
        # YAML 1.1 would read these as 5400 (minutes, to Slurm) and as octal 83.
        CLEAN.replace('"1:30:00"', "1:30:00").replace('"0123"', "0123"),
    ],
    ids=range(9),
)
def test_other_forms_give_the_same_script(script, content):
    assert script(content) == script(CLEAN)
    assert "#SBATCH -t 1:30:00\n" in script(content)
    assert "#SBATCH -A 0123\n" in script(content)


MISTAKES = {
    "did you mean jobqueue": "jobqeue:\n  slurm: {}",
    "did you mean slurm": "jobqueue:\n  slrum: {}",
    "did you mean memory": "jobqueue: {slurm: {cores: 4, memroy: 4GB}}",
    "queue must be one value": slurm("queue: [a, b]"),
    "names none": "",
    "must hold `key: value` lines": "- slurm",
    "line 2 is not valid YAML": "jobqueue:\n\tslurm: {}",
    "line 5 is not UTF-8": slurm("account: café").encode("cp1252"),
    "not a text file": bytes(range(256)),
    "longer than 100,000": "#" * 100_001,
    "memory is missing": "jobqueue: {slurm: {cores: 4}}",
    "disk is missing": "jobqueue: {htcondor: {cores: 4, memory: 4GB}}",
    "cores must be a whole number": "jobqueue: {slurm: {cores: 0, memory: 4GB}}",
    "memory must be an amount": "jobqueue: {slurm: {cores: 1, memory: lots}}",
    "4 leaves less than 450MiB": "jobqueue: {slurm: {cores: 1, memory: 4}}",
    "for each of its 16 workers": slurm("processes: 16"),
    "400MiB leaves less than": "jobqueue: {slurm: {cores: 1, memory: 400MiB}}",
    "must be a list": slurm("job-script-prologue: [echo note: this]"),
    "POSIX shell": slurm("shebang: '#!/bin/fish'"),
    "host or interface": slurm("scheduler-options: {host: localhost, interface: lo}"),
    "interface must be one value": slurm("scheduler-options: {interface: [ib0, ib1]}"),
    "port must be from 0 to 65535": slurm("scheduler-options: {port: 87860}"),
    "connect must be a time": slurm("") + "distributed: {comm: {timeouts: {connect: 5 mins}}}",
    "min-version=1.1 is not supp": slurm("") + "distributed: {comm: {tls: {min-version: 1.1}}}",
    "true or false": slurm("") + "distributed: {comm: {require-encryption: 'no'}}",
    "TLS needs": slurm("") + "distributed: {comm: {tls: {ca-file: ca.pem}}}",
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_gets_one_line_that_names_it(script, message):
    with pytest.raises(InputError, match=message) as caught:
        script(MISTAKES[message])
    assert "\n" not in str(caught.value)


# Each warning, with a file that earns it and a part of that file's script.
DOUBTS = {
    "did you mean walltime": (slurm("waltime: 10"), "#SBATCH -t 00:30:00\n"),
    "did you mean require-encryption": (
        slurm("") + "distributed: {comm: {require-encription: 0}}",
        " tls://SCHEDULER",
    ),
    "did you mean interface": (slurm("scheduler-options: {interfce: ib0}"), "--nworkers 4"),
    "'protocol' in scheduler-options": (slurm("scheduler-options: {protocol: tcp}"), " tls://"),
    "'labextension' in the top level": (slurm("") + "labextension: {a: b}", "--nworkers 4"),
    "'moab' in jobqueue": (slurm("") + "  moab: {cores: 1, memory: 1GB}", "#SBATCH"),
    "line 5: cores is given twice": (slurm("cores: 8"), "--cpus-per-task=8\n"),
    "8 processes do not fit on 4 cores": (slurm("processes: 8"), "--nworkers 8"),
    "env-extra is the old name of job-script-prologue": (slurm("env-extra: [ls]"), "\nls\n"),
    "job-extra is the old name": (slurm("job-extra: [--qos=short]"), "#SBATCH --qos=short\n"),
    "name is 'my .*one word": (slurm("name: my $(run)"), "#SBATCH -J my $(run)\n"),
    "queue is .*one word": (slurm('queue: "a\\nb"'), "#SBATCH -p a\nb\n"),
    "account is ''": (slurm("account: ''"), "#SBATCH -A \n"),
    "log-directory is ignored": (slurm("log-directory: mine"), "#SBATCH -e ./"),
    "log-format is not valid": (
        slurm("") + "distributed: {admin: {log-format: '{message}'}}",
        "--nworkers 4",
    ),
    "dashboard address must be": (
        slurm("scheduler-options: {dashboard_address: here}"),
        "--dashboard-address 127.0.0.1:0",
    ),
}


@pytest.mark.parametrize("message", DOUBTS)
def test_what_dask_jobqueue_accepts_gets_a_script_and_one_warning(script, message):
    content, part = DOUBTS[message]
    with pytest.warns(UserWarning, match=rf"cluster\.yaml: .*{message}") as caught:
        text = script(content)
    assert part in text and "LOG_FORMAT" not in text
    assert len(caught) == 1


@pytest.mark.filterwarnings("ignore:.*ask sge for no")
@pytest.mark.parametrize(
    ("filled", "commands", "directive"),
    [
        ("slurm pbs", "", "#SBATCH"),
        ("slurm pbs", "qsub", "#PBS"),
        ("slurm pbs", "qsub sbatch", "#SBATCH"),
        ("lsf", "sbatch", "#BSUB"),
        ("pbs sge", "qsub", "#PBS"),
        ("pbs sge", "qsub SGE_ROOT", "#$"),
    ],
)
def test_of_several_sections_the_one_for_this_site_is_used(
    script, tmp_path, monkeypatch, filled, commands, directive
):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("SGE_ROOT", raising=False)
    for name in commands.split():
        monkeypatch.setenv(name, "1") if name.isupper() else (tmp_path / name).touch(0o755)
    sections = [
        f"{name}: {{cores: {2 if name in filled else 'null'}, memory: 4GB}}"
        for name in ("sge", "pbs", "slurm", "lsf")
    ]
    with pytest.warns(UserWarning, match="names sge and pbs and slurm and lsf, of which"):
        assert f"\n{directive} " in script(f"jobqueue: {{{', '.join(sections)}}}")


def test_one_line_in_place_of_a_list_stays_one_line(script):
    assert "\nmodule load python\n" in script(slurm("job-script-prologue: module load python"))


def test_directives_in_the_prologue_stay_above_the_first_command(script):
    text = script(slurm("job-script-prologue: ['#SBATCH --qos=short', ls, '# done']"))
    assert "#SBATCH -t 00:30:00\n#SBATCH --qos=short\ncd " in text
    assert "\nls\n# done\n" in text


def test_too_little_memory_for_a_worker_on_each_core_gives_fewer_workers(script):
    text = script("jobqueue: {slurm: {cores: 24, memory: 8GiB}}")
    assert " --nthreads 2 " in text and " --nworkers 9 " in text


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("extra", "requests"),
    [
        ("job-extra-directives: [--mem-per-cpu=2G]", ["--mem-per-cpu=2G"]),
        ("job-extra-directives: [--gpus=1 --mem-per-gpu 2G]", ["--mem-per-gpu"]),
        ("job-extra-directives: [--mem 1G, --mem-per-cpu=2G]", ["--mem-per-cpu=2G"]),
        ("job-script-prologue: ['#SBATCH --mem-per-cpu=2G']", ["--mem-per-cpu=2G"]),
        ("job-extra-directives: [--mem-bind=local]", ["--mem=4G", "--mem-bind=local"]),
    ],
)
def test_slurm_gets_one_kind_of_request_for_memory(script, extra, requests):
    header = script(slurm(extra)).split("\ncd ")[0]
    assert [word for word in header.split() if word.startswith("--mem")] == requests


def test_dasks_own_settings_keep_their_types_but_variables_stay_text(script):
    settings = "{worker: {memory: {spill: no, target: 0.90}}, nanny: {environ: {V: 1.10}}}"
    text = script(slurm("") + f"distributed: {settings}")
    assert "__SPILL=False\n" in text and "__TARGET=0.9\n" in text
    assert f"__ENVIRON={shlex.quote(str({'V': '1.10'}))}\n" in text


def test_a_time_with_a_space_stays_one_argument(script):
    assert " --death-timeout 2minutes " in script(slurm("death-timeout: 2 minutes"))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.yaml does not exist"):
        Launch(cluster=tmp_path / "absent.yaml").check()


def test_the_users_dask_configuration_fills_gaps_and_is_left_alone(script):
    with dask.config.set({"jobqueue.slurm.queue": "mine", "jobqueue.slurm.account": "old"}):
        text = script(CLEAN + "distributed: {comm: {timeouts: {connect: 99s}}}")
        assert dask.config.get("jobqueue.slurm.account") == "old"
        assert dask.config.get("distributed.comm.timeouts.connect") != "99s"
    assert "#SBATCH -p mine\n#SBATCH -A 0123\n" in text
    assert "export DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT=99s\n" in text


def test_tls_is_on_unless_turned_off(script):
    assert "tls://SCHEDULER" in script(CLEAN)
    plain = script(CLEAN + "distributed: {comm: {require-encryption: false}}")
    assert "tcp://SCHEDULER" in plain and "--tls" not in plain


@pytest.mark.parametrize(
    ("section", "missing"),
    [
        ("sge: {%s}", "no cores and no memory"),
        ("sge: {%s, resource-spec: h_vmem=1G}", "no cores,"),
        ("sge: {%s, job-extra-directives: [-pe smp 8]}", "no memory"),
        ("pbs: {%s, resource-spec: 'nodes=1:ppn=8'}", "no memory"),
        ("pbs: {%s, resource-spec: 'select=1:mem=8gb'}", "no cores,"),
        ("slurm: {%s, job-directives-skip: [--mem, --cpus]}", "no cores and no memory"),
        ("lsf: {%s, lsf-units: mb, job-directives-skip: ['-n ']}", "no cores,"),
    ],
)
def test_a_job_that_asks_for_too_little_gets_a_warning(script, section, missing):
    with pytest.warns(UserWarning, match=f"for {missing}") as caught:
        script(f"jobqueue: {{{section % 'cores: 8, memory: 8GiB'}}}")
    assert len(caught) == 1


@pytest.mark.parametrize(
    "options",
    ["{}", "{host: localhost}", "{interface: lo}", "{contact-address: 'tls://127.0.1.1:8786'}"],
)
def test_a_scheduler_on_loopback_gets_a_warning(script, options, monkeypatch):
    if options == "{}":
        monkeypatch.setattr(socket, "gethostname", lambda: "localhost")
    with pytest.warns(UserWarning, match=r"address is 127\.0\.[01]\.1, which other nodes cannot"):
        script(slurm(f"scheduler-options: {options}"))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("system", ["slurm", "pbs", "sge", "lsf", "htcondor"])
def test_our_own_files_get_no_warning(script, system):
    assert script((Path(__file__).parents[2] / "deploy" / f"{system}.yaml").read_text())
