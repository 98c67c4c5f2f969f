"""Run a batch system's commands: submit, list and cancel."""

import os
import re
import shlex
import shutil
import signal
import subprocess
import uuid
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from pbhdask.cluster.batch_systems import Job, JobId, JobState, Phase
from pbhdask.cluster.cluster_file import ClusterFile
from pbhdask.errors import InputError, RunError

_COMMAND_TIMEOUT = 60.0  # seconds
# Each line replaces the last. The pipe closes however the run ends.
_WATCHDOG_SCRIPT = 'calls=; while read -r line; do calls=$line; done; eval "$calls"'


class CommandError(Exception):
    """A batch command that failed, in one line."""


class UnclearAnswer(CommandError):
    """A submit command that succeeded, but did not say which job it made."""


def _one_line(text: str) -> str:
    return " ".join(text.split())[-300:]  # A site's greeting comes first, and the cause last.


class Queue:
    """Jobs are submitted from the folder of their logs."""

    def __init__(self, file: ClusterFile, sample: Job, logs: Path) -> None:
        self._system, self._logs = file.system, logs
        self._submit_command = shlex.split(str(sample.submit_command))
        self.cancel_command = shlex.split(str(sample.cancel_command))
        # Each queue numbers its own jobs, so the default one may have another under our number.
        self._whose_queue = self._system.queue_flags(self.cancel_command)
        if not self._whose_queue:
            self._whose_queue = self._system.queue_flags(self._submit_command)
            self.cancel_command += self._whose_queue
        # A name of its own, since it tells our jobs from those of other runs in this folder.
        self._script = logs / f"worker-job-{uuid.uuid4().hex[:8]}.sh"
        self.environment = {
            name: value
            for name, value in os.environ.items()
            if not re.fullmatch(self._system.unwanted_variables, name)
        }
        if shutil.which(self._submit_command[0]) is None:
            raise InputError(
                f"cluster file {file.path} is for {self._system.name}, "
                f"but there is no {self._submit_command[0]} on this machine"
            )

    def try_out(self, job: Job) -> None:
        """Where the batch system can tell, raise CommandError for a job that could never start."""
        if flag := self._system.dry_run_flag:
            self._hand_in(job, flag)

    def submit(self, job: Job) -> JobId:
        answer = self._hand_in(job)
        if (job_id := self._system.job_id(answer)) is None:
            raise UnclearAnswer(
                f"cannot tell which job {self._submit_command[0]} made from its answer "
                f"{_one_line(answer)!r}: look for it in the queue"
            )
        return job_id

    def states(self, jobs: Collection[JobId]) -> dict[JobId, JobState] | None:
        """Those of these jobs that are listed, or None if the batch system does not answer."""
        found: dict[JobId, JobState] = {}
        for cluster, group in _by_cluster(jobs).items():
            try:
                listed = self._list(cluster, group)
            except CommandError:
                return None
            found |= {job: listed[job.number] for job in group if job.number in listed}
        return found

    def running_our_script(self, clusters: Collection[str | None]) -> set[JobId]:
        """Finds, where the listing allows, jobs that were queued though their submission failed."""
        script, found = os.path.realpath(self._script), set()
        for cluster in clusters if self._system.lists_scripts else ():
            with suppress(CommandError):
                found |= {
                    JobId(number, cluster)
                    for number, state in self._list(cluster, []).items()
                    if state.script == script and state.phase is not Phase.ENDED
                }
        return found

    def cancel_arguments(self, jobs: Collection[JobId]) -> list[list[str]]:
        """For each call of `cancel_command` that these jobs take."""
        return [
            [*self._system.cluster_flags(cluster), *(job.id for job in group)]
            for cluster, group in _by_cluster(jobs).items()
        ]

    def cancel(self, jobs: Collection[JobId]) -> bool:
        is_done = True
        for arguments in self.cancel_arguments(jobs):
            try:
                self._call(self.cancel_command + arguments)
            except CommandError:
                is_done = False
        return is_done

    def _list(self, cluster: str | None, jobs: list[JobId]) -> dict[str, JobState]:
        listed = self._ask(cluster, self._system.list_command([job.id for job in jobs]))
        missing = [job.id for job in jobs if job.number not in listed]
        if missing and (lookup := self._system.lookup_command(missing)):
            return self._ask(cluster, lookup) | listed
        return listed

    def _ask(self, cluster: str | None, question: list[str]) -> dict[str, JobState]:
        program, *arguments = question
        command = [program, *self._whose_queue, *self._system.cluster_flags(cluster), *arguments]
        return self._system.states(self._call(command, harmless=self._system.harmless_complaint))

    def _hand_in(self, job: Job, *flags: str) -> str:
        script = job.job_script()
        try:
            self._script.write_text(script, encoding="utf-8", errors="surrogateescape")
        except OSError as error:
            raise RunError(f"cannot write to {self._logs}: {error.strerror}") from error
        command = [*self._submit_command, *self._system.submit_flags(self._logs), *flags]
        if getattr(job, "use_stdin", False):
            return self._call(command, script)
        return self._call([*command, self._script.name])

    def _call(self, command: list[str], stdin: str = "", harmless: str | None = None) -> str:
        try:
            with subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                encoding="utf-8",
                errors="surrogateescape",
                cwd=self._logs if self._logs.is_dir() else None,
                env=self.environment,
                start_new_session=True,  # out of reach of Ctrl-C
            ) as process:
                try:
                    answer, errors = process.communicate(stdin, _COMMAND_TIMEOUT)
                except BaseException:
                    # Behind a site's wrapper, the real command could still queue a job later.
                    with suppress(OSError):
                        os.killpg(process.pid, signal.SIGKILL)
                    raise
        except (OSError, subprocess.TimeoutExpired) as error:
            raise CommandError(f"{command[0]} failed: {error}") from error
        complaint = errors.strip() or answer  # Sites' filters refuse on either.
        if process.returncode != 0 and not (harmless and re.search(harmless, complaint)):
            raise CommandError(f"{command[0]} refused: {_one_line(complaint)}")
        return answer


def _by_cluster(jobs: Collection[JobId]) -> dict[str | None, list[JobId]]:
    groups: dict[str | None, list[JobId]] = {}
    for job in jobs:
        groups.setdefault(job.cluster, []).append(job)
    return groups


class Watchdog:
    """Cancels a run's jobs even if it is killed outright, and so cannot."""

    def __init__(self, cancel_command: list[str], environment: Mapping[str, str]) -> None:
        self._process = subprocess.Popen(
            ["/bin/sh", "-c", _WATCHDOG_SCRIPT, "pbhdask-watchdog", *cancel_command],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=environment,
            start_new_session=True,
        )
        assert self._process.stdin is not None
        self._pipe = self._process.stdin

    def watch(self, calls: Iterable[list[str]]) -> None:
        """Set the arguments of each call of the cancel command that the jobs now take."""
        line = "; ".join(f'"$@" {shlex.join(arguments)}' for arguments in calls)
        with suppress(BrokenPipeError):
            self._pipe.write(f"{line}\n".encode())

    def dismiss(self) -> None:
        self._process.kill()
        self._process.wait()
        self._pipe.close()
