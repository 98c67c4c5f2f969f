"""Keep a number of worker jobs in a batch queue.

dask-jobqueue's clusters learn of a job only through its workers: they never notice one that dies
before it connects, and `adapt` churns when a job holds several workers. So its job classes write
the scripts, and this module follows the jobs in the queue itself.
"""

import re
import shlex
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from pbhdask.cluster.batch_systems import JobId, JobState, Phase
from pbhdask.cluster.cluster_file import ClusterFile
from pbhdask.cluster.job_script import make_job
from pbhdask.cluster.queue import CommandError, Queue, UnclearAnswer, Watchdog
from pbhdask.cluster.workers import patience
from pbhdask.errors import InputError, RunError
from pbhdask.signals import uninterrupted

# In seconds.
_QUEUE_POLL = (2.0, 30.0)  # soon after a change, and at most while nothing changes
_LISTING_LAG = 60.0  # how long a new job may be missing from the listings
_LISTING_GAP = 10.0  # and one that has been in them
_FORGET = 1800.0  # how long a job that is missing, and could not be cancelled, is still ours
_SUBMIT_AGAIN = 30.0
_SUBMIT_BURST = 2.0  # the longest that one call spends on submitting
_LEAVE_QUEUE = 15.0

_FAILED_ROUNDS = 3


@dataclass
class _Submitted:
    id: JobId
    submitted_at: float
    state: JobState | None = None
    """As last listed."""
    missing_since: float | None = None
    running_since: float | None = None
    had_worker_at: float | None = None

    def note(self, state: JobState | None, now: float) -> None:
        if state is None:
            self.missing_since = self.missing_since or now
            return
        self.state, self.missing_since = state, None
        self.running_since = (self.running_since or now) if state.phase is Phase.RUNNING else None

    def is_in(self, *phases: Phase) -> bool:
        return self.state is not None and self.state.phase in phases

    def may_be_unlisted(self, now: float) -> bool:
        is_unseen = self.state is None and self.had_worker_at is None
        return is_unseen and now - self.submitted_at < _LISTING_LAG

    def is_over(self, now: float) -> bool:
        """One listing without it proves nothing."""
        if self.missing_since is None:
            return self.is_in(Phase.ENDING, Phase.ENDED)
        return now - self.missing_since > _LISTING_GAP and not self.may_be_unlisted(now)


class BatchJobs:
    def __init__(
        self,
        file: ClusterFile,
        wanted: int,
        scheduler: str,
        tls_files: dict[str, str],
        logs: Path,
        say: Callable[[str], None],
        wait: float,
    ) -> None:
        self._file, self._wanted, self._logs, self._say, self._wait = file, wanted, logs, say, wait
        self._make = lambda name: make_job(file, name, scheduler, tls_files)
        self._queue = Queue(file, self._make("trial"), logs)
        self._names = (f"job{number}" for number in count(1))
        self._jobs: dict[str, _Submitted] = {}
        self._uncancelled: list[_Submitted] = []  # given up while the cancel command failed
        self._ids: set[JobId] = set()  # of every job so far
        self._failed_starts = 0  # jobs in a row that ended before any of their workers joined
        self._refusal: str | None = None
        self._told_holds: set[str] = set()
        self._changed_at = self._listed_at = self._submit_after = time.monotonic()
        self._watchdog = Watchdog(self._queue.cancel_command, self._queue.environment)

    def start(self) -> None:
        """Submit the first jobs. A refusal now is the cluster file's fault."""
        try:
            self._queue.try_out(self._make("trial"))
            self._submit()
        except CommandError as error:
            self._refusal = str(error)
            raise InputError(f"cluster file {self._file.path}: {error}") from error
        self._top_up()

    def tend(self, names: Collection[str]) -> None:
        """Replace the jobs that have ended; `names` are the workers that are connected."""
        now = time.monotonic()
        working = {name.split("-")[0] for name in names} & self._jobs.keys()
        for name in working:
            job = self._jobs[name]
            if job.had_worker_at is None:
                self._failed_starts = 0
            job.had_worker_at = now
            job.note(JobState(Phase.RUNNING), now)
        idle = {name: job for name, job in self._jobs.items() if name not in working}
        if not idle:
            self._changed_at = now
        soonest, latest = _QUEUE_POLL
        if idle and now - self._listed_at >= min(soonest + (now - self._changed_at) / 10, latest):
            self._review(idle, now)
        self._forget_missing(now)
        if self._failed_starts >= _FAILED_ROUNDS * min(self._wanted, 10):
            has_logs = last_words(self._logs, self._ids) is not None
            raise RunError(
                f"{self._failed_starts} jobs in a row ended before their workers joined; "
                + self.account()
                + ("" if has_logs else "; there are none: can the nodes see that folder?")
            )
        self._top_up()

    def give_up(self, name: str) -> None:
        """The worker's job is replaced unless it soon has another."""
        if job := self._jobs.get(name.split("-")[0]):
            job.had_worker_at = time.monotonic()

    def account(self) -> str:
        """Where to look when workers do not come."""
        parts = [
            f"see the job logs in {self._logs}",
            next(filter(None, map(_hold, self._jobs.values())), None),
            last_words(self._logs, self._ids),
            self._refusal,
        ]
        return "; ".join(filter(None, parts))

    def close(self) -> None:
        """Cancel every job, and wait until the queue has let go of them."""
        left = [*self._jobs.values(), *self._uncancelled]
        self._jobs, self._uncancelled = {}, []
        began, is_cancelled = time.monotonic(), False
        if self._refusal:  # A submit command may time out, and still have queued its job.
            clusters = {None, *(job.cluster for job in self._ids)}
            unknown = self._queue.running_our_script(clusters) - self._ids
            left += [_Submitted(job, began) for job in unknown]
        while left and time.monotonic() - began < _LEAVE_QUEUE:
            is_cancelled = is_cancelled or self._queue.cancel([job.id for job in left])
            left = self._still_queued(left, is_cancelled)
            time.sleep(0.5 if left else 0)
        self._watchdog.dismiss()
        staying = [job.id for job in left if not job.is_in(Phase.ENDING)]
        for arguments in self._queue.cancel_arguments(staying):
            command = shlex.join(self._queue.cancel_command + arguments)
            with suppress(OSError):  # After SIGHUP there may be no terminal.
                self._say(f"some jobs have not left the queue yet; if they stay, run: {command}")

    def _still_queued(self, jobs: list[_Submitted], is_cancelled: bool) -> list[_Submitted]:
        states, now = self._queue.states([job.id for job in jobs]), time.monotonic()
        if states is None:
            return [] if is_cancelled else jobs
        for job in jobs:
            job.note(states.get(job.id), now)
        return [
            job
            for job in jobs
            if (job.id in states and not job.is_in(Phase.ENDED))
            or (job.may_be_unlisted(now) and not is_cancelled)
        ]

    def _review(self, idle: dict[str, _Submitted], now: float) -> None:
        """Read the states of the jobs that have no worker, and drop those that will have none."""
        states = self._queue.states([job.id for job in idle.values()])
        self._listed_at, lost = time.monotonic(), []
        for name, job in idle.items():
            if states is not None:
                job.note(states.get(job.id), now)
            if job.state and (hold := _hold(job)) and job.state.reason not in self._told_holds:
                self._told_holds.add(job.state.reason)
                self._say(hold)
            if (states is not None and job.is_over(now)) or self._is_silent(job, now):
                lost.append(name)
        if lost:
            self._drop(lost)

    def _is_silent(self, job: _Submitted, now: float) -> bool:
        if job.had_worker_at is not None:
            return now - job.had_worker_at > patience(self._wait)
        return job.running_since is not None and now - job.running_since > self._wait

    def _drop(self, names: list[str]) -> None:
        # Also those that are missing: a wrong listing must not leak a job.
        live = [self._jobs[name] for name in names if not self._jobs[name].is_in(Phase.ENDED)]
        # Together, since each call may take a minute while the controller is down.
        if not self._queue.cancel([job.id for job in live]):
            self._uncancelled += live
        for name in names:
            self._failed_starts += self._jobs.pop(name).had_worker_at is None
        self._changed_at = time.monotonic()
        self._tell_watchdog()

    def _forget_missing(self, now: float) -> None:
        """Most systems refuse to cancel a job that has ended, and later reuse its number."""
        kept = [job for job in self._uncancelled if now - (job.missing_since or now) < _FORGET]
        if len(kept) < len(self._uncancelled):
            self._uncancelled = kept
            self._tell_watchdog()

    def _tell_watchdog(self) -> None:
        jobs = [job.id for job in (*self._jobs.values(), *self._uncancelled)]
        self._watchdog.watch(self._queue.cancel_arguments(jobs))

    def _top_up(self) -> None:
        began = time.monotonic()
        if began < self._submit_after:
            return
        try:
            while len(self._jobs) < self._wanted and time.monotonic() - began < _SUBMIT_BURST:
                self._submit()
        except UnclearAnswer as error:  # Each further try could leave another job behind.
            self._refusal = str(error)
            raise RunError(self._refusal) from error
        except CommandError as error:
            # Queues limit the jobs of one user, and controllers restart. Neither ends the run.
            if self._refusal is None:
                self._say(f"{error}; going on with {len(self._jobs)} jobs, and trying again")
            self._refusal = str(error)
            self._submit_after = time.monotonic() + _SUBMIT_AGAIN

    def _submit(self) -> None:
        name = next(self._names)
        job = self._make(name)
        with uninterrupted():  # A job whose id we miss could not be cancelled.
            self._jobs[name] = _Submitted(self._queue.submit(job), time.monotonic())
            self._ids.add(self._jobs[name].id)
            self._tell_watchdog()


def _hold(job: _Submitted) -> str | None:
    if job.state is None or job.state.phase is not Phase.HELD:
        return None
    return f"job {job.id} is held: {job.state.reason}"


def last_words(logs: Path, jobs: Collection[JobId]) -> str | None:
    """The last line of these jobs' newest log. Errors go first: LSF ends output with a report."""
    numbers = {job.number for job in jobs}

    def is_job_log(path: Path) -> bool:
        is_ours = not numbers.isdisjoint(re.findall(r"\d+", path.name))
        is_log = path.is_file() and path.suffix not in (".log", ".sh")
        return is_ours and is_log and path.stat().st_size > 0

    with suppress(OSError, ValueError, IndexError):
        found = list(filter(is_job_log, logs.iterdir()))
        errors = [path for path in found if re.fullmatch(r"\.(?:err|ER|e\d+)", path.suffix)]
        newest = max(errors or found, key=lambda path: path.stat().st_mtime)
        last = newest.read_text(errors="replace").strip().splitlines()[-1]
        return f"{newest.name} ends with: {last[:300]}"
    return None
