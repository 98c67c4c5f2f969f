"""The files in deploy/, as text. Only Slurm's and Grid Engine's also meet their systems."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from pbhdask.cluster.batch_systems import JobId
from pbhdask.cluster.jobs import last_words
from pbhdask.cluster.launch import Launch

pytestmark = pytest.mark.filterwarnings("ignore:.*which other nodes cannot reach")

DEPLOY = Path(__file__).parents[2] / "deploy"
DIRECTIVES = {
    "slurm": ["#SBATCH --cpus-per-task=8", "#SBATCH --mem=8G", "#SBATCH -t 01:00:00"],
    "pbs": ["#PBS -l select=1:ncpus=8:mem=8192MB", "#PBS -l walltime=01:00:00"],
    "sge": ["#$ -pe smp 8", "#$ -l mem_free=1G", "#$ -l h_rt=01:00:00", "#$ -S /bin/bash"],
    "lsf": [
        "#BSUB -n 8",
        '#BSUB -R "span[hosts=1]"',
        "#BSUB -W 01:00",
        '#BSUB -R "rusage[mem=8GB]"',
    ],
    "htcondor": ["MY.DaskWorkerCores = 8", f"MY.DaskWorkerMemory = {8 * 2**30}", "Queue"],
}
AWKWARD = 'it\'s a "dir" $HOME $(touch made) `touch made`; #'


def write_program(path, body):
    path.write_text(f"#!{sys.executable}\nimport json, os, sys\n{body}\n")
    path.chmod(0o755)


def as_shell(system, script):
    """For HTCondor, undo the quoting of `Arguments` and expand its macros."""
    if system != "htcondor":
        return script
    command = re.search(r"^Arguments = \"-c '(.*)'\"$", script, re.MULTILINE)[1]
    command = re.sub(r"\$\((.*?)\)", lambda macro: "$" * (macro[1] == "DOLLAR"), command)
    return command.replace('""', '"').replace("''", "'")


@pytest.mark.parametrize("system", DIRECTIVES)
def test_job_script_asks_for_the_files_resources_and_uses_tls(system):
    script = Launch(cluster=DEPLOY / f"{system}.yaml").job_script()
    assert set(DIRECTIVES[system]) <= set(script.splitlines())
    for part in ("--nthreads 1", "--nworkers 8", "--dashboard-address 127.0.0.1:0", "--tls-key"):
        assert part in script


@pytest.mark.filterwarnings("ignore:.*ask slurm for no memory")
@pytest.mark.parametrize("system", DIRECTIVES)
def test_commented_settings_are_valid(system, tmp_path):
    text = (DEPLOY / f"{system}.yaml").read_text()
    enabled = re.sub(r"^( {4,})# (?= *(- |[a-z_-]+:( |$)))", r"\1", text, flags=re.MULTILINE)
    (tmp_path / "all.yaml").write_text(enabled)
    assert "--interface ib0" in Launch(cluster=tmp_path / "all.yaml").job_script()


@pytest.mark.parametrize("system", DIRECTIVES)
def test_paths_reach_the_worker_as_text(system, tmp_path, monkeypatch):
    folder = tmp_path / AWKWARD
    folder.mkdir()
    monkeypatch.chdir(folder)
    python = folder / "python"
    write_program(python, "print(json.dumps([os.getcwd(), sys.argv, dict(os.environ)]))")
    settings = yaml.safe_load((DEPLOY / f"{system}.yaml").read_text())
    settings["jobqueue"][system] |= {"python": str(python), "local-directory": "$TMPDIR/a 'b' $(c)"}
    (tmp_path / "cluster.yaml").write_text(yaml.safe_dump(settings))

    script = as_shell(system, Launch(cluster=tmp_path / "cluster.yaml").job_script())
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    printed = subprocess.check_output(["sh", "-c", script], cwd=tmp_path, env=environment)

    cwd, argv, environment = json.loads(printed)
    assert (cwd, argv[0]) == (str(folder), str(python))
    assert argv[argv.index("--local-directory") + 1] == f"{tmp_path}/a 'b' $(c)"
    assert not list(tmp_path.rglob("made"))
    cache = Path(environment["NUMBA_CACHE_DIR"])
    assert cache == tmp_path / f"pbhdask-numba-{os.getuid()}"
    assert cache.stat().st_mode & 0o077 == 0


def as_condor_submit_reads(path):
    """The shell's command, by the real program. It writes the job's ad and asks no daemon."""
    if shutil.which("condor_submit") is None:
        pytest.skip("condor_submit is not on the PATH")
    command = ["condor_submit", "-dry-run", "ad", path.name]
    environment = os.environ | {"CONDOR_CONFIG": "ONLY_ENV"}
    subprocess.run(command, cwd=path.parent, env=environment, check=True, capture_output=True)
    value = re.search(r'(?m)^Arguments ?= ?"-c (.*)"$', (path.parent / "ad").read_text())[1]
    assert not re.search(r"\$\$[(\[]", value)  # These are expanded when the job is matched.
    value = value.replace('\\"', '"')  # The ad escapes nothing else.
    return re.sub(r"'((?:[^']|'')*)'", lambda quoted: quoted[1].replace("''", "'"), value)


def worker_sees(folder, system, changes, read=None, shell="sh"):
    """The arguments and the environment that a job of this cluster file gives its worker."""
    write_program(folder / "python", "print(json.dumps([sys.argv, dict(os.environ)]))")
    settings = yaml.safe_load((DEPLOY / f"{system}.yaml").read_text())
    settings["jobqueue"][system] |= {"python": str(folder / "python")} | changes
    (folder / "cluster.yaml").write_text(yaml.safe_dump(settings))
    job = folder / "job"
    job.write_text(Launch(cluster=folder / "cluster.yaml").job_script())
    job.write_text(read(job) if read else as_shell(system, job.read_text()))
    environment = os.environ | {"TMPDIR": str(folder)}
    return json.loads(subprocess.check_output([shell, job], env=environment))


READERS = [("slurm", None), ("htcondor", None), ("htcondor", as_condor_submit_reads)]
PROLOGUES = [
    (["cd /", "export X=$(pwd)bin:$(printf b)"], "/bin:b"),
    (["# it's a comment", "export X=1  # and another"], "1"),
    (["export X='a \"b\" $(c) $ENV(HOME)'"], 'a "b" $(c) $ENV(HOME)'),
    (["export X='$$(a) $$[b] \\n %s'"], "$$(a) $$[b] \\n %s"),
    (["if true; then", "export X=$((1 + 2))", "fi"], "3"),
    (["true &", "", "export X=1;"], "1"),
    (["read X <<END\na 'b'\nEND\n", "export \\", "X"], "a 'b'"),
]


@pytest.mark.parametrize(("system", "read"), READERS)
@pytest.mark.parametrize(("lines", "value"), PROLOGUES)
def test_the_prologue_runs_as_typed(tmp_path, system, read, lines, value):
    _, environment = worker_sees(tmp_path, system, {"job-script-prologue": lines}, read)
    assert environment["X"] == value


@pytest.mark.parametrize(("system", "read"), READERS)
def test_the_shell_expands_the_workers_arguments(tmp_path, system, read):
    changes = {"local-directory": "${UNSET:-/a}/$(echo b)", "worker-extra-args": ["$(echo c)"]}
    argv, _ = worker_sees(tmp_path, system, changes, read)
    assert argv[argv.index("--local-directory") + 1] == "/a/b" and "c" in argv


def test_an_unset_folder_swallows_no_flag(tmp_path):
    argv, _ = worker_sees(tmp_path, "slurm", {"local-directory": "$UNSET"})
    assert argv[argv.index("--local-directory") + 1] == ""


def test_a_csh_job_gets_our_lines_in_its_own_language(tmp_path):
    (tmp_path / "csh.yaml").write_text(
        "jobqueue: {pbs: {cores: 1, memory: 1GB, shebang: '#!/bin/tcsh'}}"
    )
    assert "export " not in Launch(cluster=tmp_path / "csh.yaml").job_script()
    if shutil.which("tcsh"):
        changes = {"shebang": "#!/bin/tcsh", "job-script-prologue": ["setenv X 1"]}
        _, environment = worker_sees(tmp_path, "pbs", changes, shell="tcsh")
        assert environment["X"] == "1" and Path(environment["NUMBA_CACHE_DIR"]).is_dir()
        assert environment["DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL"] == "500ms"


@pytest.mark.parametrize(
    ("errors", "output"), [("job1-7.err", "job1-7.out"), ("7.pbs.ER", "7.pbs.OU"), ("a.e7", "a.o7")]
)
def test_a_failure_is_explained_from_the_errors_not_from_the_report(tmp_path, errors, output):
    (tmp_path / output).write_text("Read file for stderr output of this job.\n")
    assert last_words(tmp_path, [JobId("7")]).startswith(output)
    (tmp_path / errors).write_text("python: not found\n")
    os.utime(tmp_path / errors, (0, 0))
    assert last_words(tmp_path, [JobId("7")]) == f"{errors} ends with: python: not found"


@pytest.mark.parametrize(
    ("arguments", "added"),
    [([], ["--workers", "6"]), (["--cluster", "c.yaml"], []), (["--workers=2"], [])],
)
def test_batch_script_hands_its_arguments_to_run(tmp_path, arguments, added):
    write_program(tmp_path / "pbhdask", "print(json.dumps(sys.argv[1:]))")
    environment = os.environ | {
        "PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}",
        "SLURM_CPUS_PER_TASK": "6",
    }
    given = ["paper", "--out", AWKWARD, *arguments]
    printed = subprocess.check_output([DEPLOY / "run.sbatch", *given], env=environment)
    assert json.loads(printed) == ["run", *given, *added]


def test_slurm_scripts_leave_a_folder_that_is_not_theirs_alone(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    for name, message in (("start-slurm.sh", "not empty"), ("stop-slurm.sh", "no Slurm")):
        done = subprocess.run([DEPLOY / name, "."], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 2
        assert message in done.stderr or "at most 90" in done.stderr
    assert os.listdir(tmp_path) == ["thesis.tex"]
