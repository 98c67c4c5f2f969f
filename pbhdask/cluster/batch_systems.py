"""What dask-jobqueue leaves out about each batch system: its answers, and its jobs' states."""

import os
import re
from collections.abc import Iterator, Sequence
from enum import Enum, auto
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

from pbhdask.errors import InputError

# The only import of dask-jobqueue, which also adds its defaults to Dask's configuration.
# On import it makes Ctrl-C exit with status 0, and so fails off the main thread.
with patch("signal.signal"):
    from dask_jobqueue.core import Job
    from dask_jobqueue.htcondor import HTCondorJob
    from dask_jobqueue.lsf import LSFJob
    from dask_jobqueue.pbs import PBSJob
    from dask_jobqueue.sge import SGEJob
    from dask_jobqueue.slurm import SLURMJob


class Phase(Enum):
    """Of a job, in the same terms for every batch system."""

    WAITING = auto()
    """Also any state that we do not know: such a job is left alone."""
    RUNNING = auto()
    HELD = auto()
    """Held, suspended, or asking for what it cannot get: it goes on only if someone acts."""
    ENDING = auto()
    ENDED = auto()


class JobState(NamedTuple):
    phase: Phase
    reason: str = ""
    script: str = ""
    """The path of what it runs, where the listing says."""


class JobId(NamedTuple):
    id: str
    cluster: str | None = None
    """Where it is not the default one. Each cluster numbers its own jobs."""

    @property
    def number(self) -> str:
        return re.split(r"\D", self.id)[0]

    def __str__(self) -> str:
        return self.id if self.cluster is None else f"{self.id} on {self.cluster}"


class BatchSystem:
    name: str
    job_class: type[Job]
    answers: tuple[str, ...]
    """Patterns for the line of a submit command's output that names the job, the surest first."""
    cores_request: str
    memory_request: str
    """Patterns for the directives that ask for these."""
    unwanted_variables = "(?!)"
    """A pattern for the user's variables that would change what the commands do or print."""
    harmless_complaint = "(?!)"
    """A pattern for what a listing that fails says if it has only found some job missing."""
    dry_run_flag: str | None = None
    lists_scripts = False
    dollar = "$"
    """How to write a dollar sign so that the batch system hands it on to the shell."""

    def submit_flags(self, logs: Path) -> list[str]:
        return []

    def cluster_flags(self, cluster: str | None) -> list[str]:
        return []

    def queue_flags(self, command: Sequence[str]) -> list[str]:
        """Flags that take a listing or a cancellation to the queue that this command names."""
        return []

    def list_command(self, ids: Sequence[str]) -> list[str]:
        """It lists at least these jobs."""
        raise NotImplementedError

    def lookup_command(self, ids: Sequence[str]) -> list[str] | None:
        """Where a site's defaults can hide jobs from the listing, it finds them all the same."""
        return None

    def rows(self, listing: str) -> Iterator[tuple[str, JobState]]:
        """Each with its job's number."""
        raise NotImplementedError

    def states(self, listing: str) -> dict[str, JobState]:
        """An array has a row for each part, and is not over until they all are."""
        return dict(sorted(self.rows(listing), key=lambda row: row[1].phase.value, reverse=True))

    def job_id(self, answer: str) -> JobId | None:
        """None unless the answer names exactly one job. Sites print greetings around it."""
        for pattern in self.answers:
            if lines := list(re.finditer(rf"^\s*{pattern}\s*$", answer, re.MULTILINE | re.ASCII)):
                named = {JobId(**line.groupdict()) for line in lines}
                return named.pop() if len(named) == 1 else None
        return None


def _phases(**states: str) -> dict[str, Phase]:
    return {state: Phase[name.upper()] for name, words in states.items() for state in words.split()}


class Slurm(BatchSystem):
    """After sbatch(1), squeue(1) and scancel(1)."""

    name, job_class = "slurm", SLURMJob
    answers = (
        r"Submitted batch job (?P<id>\d+)(?: on cluster (?P<cluster>[\w.-]+))?",  # from wrappers
        r"(?P<id>\d+)(?:;(?P<cluster>[\w.-]+))?",
    )
    cores_request = r"--cpus-per|--ntasks|--mincpus|--exclusive|\s-c|\s-n ?(?!1\b)\d"
    memory_request = r"--mem(?!-bind)|--exclusive"
    unwanted_variables = r"SQUEUE_.*|SCANCEL_.*|SBATCH_WAIT|SBATCH_ARRAY_INX"
    dry_run_flag, lists_scripts = "--test-only", True
    _PHASES = _phases(
        running="RUNNING",
        held="SUSPENDED STOPPED REQUEUE_HOLD RESV_DEL_HOLD SPECIAL_EXIT",
        ending="COMPLETING STAGE_OUT",
        ended="BOOT_FAIL CANCELLED COMPLETED DEADLINE FAILED NODE_FAIL OUT_OF_MEMORY PREEMPTED "
        "TIMEOUT",
    )
    _LASTING_REASON = re.compile(
        r"(?i)held|NeverSatisfied|BadConstraints|Invalid|^Partition|Max\w+PerJob"
    )

    def submit_flags(self, logs: Path) -> list[str]:
        # Slurm reads a log's whole path as a pattern, the folder of submission included.
        if "\\" in str(logs):
            raise InputError(f"Slurm cannot write logs to a path with a backslash: {logs}")
        if "%" not in str(logs):
            return ["--parsable"]
        pattern = f"{str(logs).replace('%', '%%')}/worker-%j"
        return ["--parsable", f"--output={pattern}.out", f"--error={pattern}.err"]

    def cluster_flags(self, cluster: str | None) -> list[str]:
        return [] if cluster is None else [f"--clusters={cluster}"]

    def list_command(self, ids: Sequence[str]) -> list[str]:
        everything = ["--all", "--states=all", f"--user={os.getuid()}"]
        return ["squeue", *everything, "--noheader", "--format=%i|%T|%r|%o"]

    def rows(self, listing: str) -> Iterator[tuple[str, JobState]]:
        for number, state, reason, script in re.findall(
            r"^ *(\d+)(?:[_+][^|\s]+)?(?:\|(\w+)\|(.*?)\|(.*))?$", listing, re.MULTILINE
        ):
            phase = self._PHASES.get(state, Phase.WAITING)
            if state == "PENDING" and self._LASTING_REASON.search(reason):
                phase = Phase.HELD
            yield number, JobState(phase, state if reason == "None" else reason, script)


class PBS(BatchSystem):
    """PBS Professional and Torque, after their qstat(1). Torque goes on listing finished jobs."""

    name, job_class = "pbs", PBSJob
    answers = (
        r"Request (?P<id>\d+\.[\w.-]+) submitted to queue\b.*",  # NEC's NQS
        r"(?P<id>\d+(?:\[\])?\.[A-Za-z][\w.@:-]*)",
        r"(?P<id>\d+(?:\[\])?(?:\.\w[\w.@:-]*)?)",  # A container's name may start with a digit.
    )
    cores_request, memory_request = r"ncpus=|ppn=|procs=|excl", r"mem=|excl"
    unwanted_variables = r"PBS_QSTAT_.*"
    harmless_complaint = r"Unknown Job Id|Job has finished"
    _PHASES = _phases(running="R B", held="H S U", ending="E", ended="C F X")

    def list_command(self, ids: Sequence[str]) -> list[str]:
        return ["qstat", "-f", *ids]

    def rows(self, listing: str) -> Iterator[tuple[str, JobState]]:
        for record in re.split(r"(?m)^Job Id: *", listing.replace("\n\t", ""))[1:]:
            fields = dict(re.findall(r"(?m)^ +(\w+) = (.*)$", record))
            state = fields.get("job_state", "").strip()
            reason = fields.get("comment", f"state {state}")
            yield JobId(record).number, JobState(self._PHASES.get(state, Phase.WAITING), reason)


class GridEngine(BatchSystem):
    """After qstat(1) and sge_status(5)."""

    name, job_class = "sge", SGEJob
    answers = (
        r"Your job(?:-array)? (?P<id>\d+)[ .].*has been submitted\.?",
        r"(?P<id>\d+)(?:\.\d+-\d+:\d+)?",
    )
    cores_request = r"-pe\s|excl|num_proc|slots|cores?=|cpus?="
    memory_request = r"mem\w*=|\b(?:mf|vf|virtual_free|ram\w*|[hs]_(?:rss|data))=|excl"
    harmless_complaint = r"<unknown_jobs|jobs do not exist"
    # The first of a state's letters to stand here decides.
    _LETTERS = (
        ("d", Phase.ENDING, "being deleted"),
        ("E", Phase.HELD, "an error, which `qstat -j` explains"),
        ("sST", Phase.HELD, "suspended"),
        ("rt", Phase.RUNNING, "running"),
        ("h", Phase.HELD, "a hold"),
    )

    def list_command(self, ids: Sequence[str]) -> list[str]:
        import pwd

        # An sge_qstat file may add columns to the plain listing, and choose other states or users.
        return ["qstat", "-xml", "-s", "prs", "-u", pwd.getpwuid(os.getuid()).pw_name]

    def lookup_command(self, ids: Sequence[str]) -> list[str]:
        # No flag undoes that file's filters, such as -l. This passes them by, but gives no state.
        return ["qstat", "-xml", "-j", ",".join(ids)]

    def rows(self, listing: str) -> Iterator[tuple[str, JobState]]:
        # An XML parser would refuse a listing with a site's greeting before it.
        for record in listing.split("<JB_job_number>")[1:]:
            state = re.search(r"<state>(\w+)<", record)
            yield JobId(record).number, self._state(state[1] if state else "")

    def _state(self, state: str) -> JobState:
        for letters, phase, meaning in self._LETTERS:
            if set(letters) & set(state):
                return JobState(phase, f"{state}, {meaning}")
        return JobState(Phase.WAITING)


class LSF(BatchSystem):
    """After "About job states" in the administrator's guide."""

    name, job_class = "lsf", LSFJob
    answers = (r"Job <(?P<id>\d+)> is submitted\b.*",)
    cores_request, memory_request = r"\s-n|\s-x", r"\s-M|mem=|\s-x"
    unwanted_variables = r"BSUB_(?:QUIET\d?|STDERR|BLOCK)|LSB_BJOBS_FORMAT"
    harmless_complaint = r"No (?:unfinished )?job found"
    _STATES = (
        ("RUN", Phase.RUNNING, "running"),
        ("PSUSP", Phase.HELD, "suspended while pending"),
        ("USUSP", Phase.HELD, "suspended by its owner or an administrator"),
        ("SSUSP", Phase.HELD, "suspended by LSF"),
        ("ZOMBI", Phase.ENDING, "killed on a host that does not answer"),
        ("DONE", Phase.ENDED, "finished"),
        ("EXIT", Phase.ENDED, "failed or killed"),
    )

    def list_command(self, ids: Sequence[str]) -> list[str]:
        return ["bjobs", "-a", "-w"]

    def rows(self, listing: str) -> Iterator[tuple[str, JobState]]:
        known = {name: JobState(phase, f"{name}, {text}") for name, phase, text in self._STATES}
        for number, state in re.findall(r"(?m)^ *(\d+) +\S+ +([A-Z]+)\b", listing):
            yield number, known.get(state, JobState(Phase.WAITING))


class HTCondor(BatchSystem):
    """After condor_submit(1), condor_q(1), and JobStatus in a job's ClassAd."""

    name, job_class = "htcondor", HTCondorJob
    answers = (
        r"\d+ job(?:\(s\))? submitted to cluster (?P<id>\d+)\.",
        r"(?P<id>\d+)\.0 - \d+\.\d+",  # with -terse
        r"\*\* Proc (?P<id>\d+)\.\d+:",  # with -verbose
    )
    cores_request, memory_request = r"(?i)request_?cpus", r"(?i)request_?memory"
    dollar = "$(DOLLAR)"
    _PHASES = _phases(running="2", held="5 7", ending="3 6", ended="4")
    # Each with its shortest abbreviation, and as condor_q and condor_rm spell it.
    _QUEUE_OPTIONS = (
        ("-name", "-n", "-name"),
        ("-remote", "-r", "-name"),
        ("-pool", "-p", "-pool"),
        ("-addr", "-ad", "-addr"),
    )

    def queue_flags(self, command: Sequence[str]) -> list[str]:
        flags = []
        for given, value in pairwise(command):
            for option, shortest, flag in self._QUEUE_OPTIONS:
                if option.startswith(given) and given.startswith(shortest):
                    flags += [flag, value]
        return flags

    def list_command(self, ids: Sequence[str]) -> list[str]:
        return ["condor_q", *ids, "-af", "ClusterId", "JobStatus", "HoldReason"]

    def rows(self, listing: str) -> Iterator[tuple[str, JobState]]:
        for number, status, hold in re.findall(r"(?m)^(\d+) (\d+) (.*)$", listing):
            reason = f"JobStatus {status}" if hold == "undefined" else hold
            yield number, JobState(self._PHASES.get(status, Phase.WAITING), reason)


SYSTEMS = {each.name: each for each in (Slurm(), PBS(), GridEngine(), LSF(), HTCondor())}
