"""A seeded storm of faults on real runs of a tiny study: `storm.py [FAULTS] [SEED]`.

Each run must end with the right cube or a one-line error, and leave no process. A run that meets
only faults which it should survive must give the cube. Its folder, damaged some more, must then
open as the right cube or not at all, and resume to the same bytes as an undisturbed run.

The seed fixes the faults and their order. Which task each one hits depends on the timing.
It needs Linux, and a mount namespace for the small disk that it fills.
"""

import itertools
import multiprocessing
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil
from storm_faults import DAMAGE, FATAL, LATE_FILES, SURVIVABLE, Target, strike

import pbhdask
from pbhdask.cluster import workers as tending

STUDY = {
    "population.size": 270_000,
    "population.horizon": 2,
    "halos.masses": [1e6, 1e9, 1e12],
    "halos.shells": 10,
    "rates.lightest_halo": 1e6,
    "output.mergers": [1e6],
}
HANG = 900  # seconds
RIGHT, CLEAR, KILLED = "the right cube", "a one-line error", "killed"
FORK = multiprocessing.get_context("fork")  # Each run starts with everything imported.


def run(out, workers=2):
    options = {"workers": workers, "dashboard": ":0", "wait": HANG / 2, "quiet": True}
    return pbhdask.run("quick", out, overrides=STUDY, **options)


def outcome(action, right):
    """How an attempt to get the cube ends, and with what words."""
    try:
        return (RIGHT if action().identical(right) else "A WRONG CUBE"), ""
    except pbhdask.PbhdaskError as error:
        return ("A LONG ERROR" if "\n" in str(error) else CLEAR), str(error)
    except Exception:
        return "A TRACEBACK", traceback.format_exc()


def stored(out):
    files = [path for path in out.glob("*.zarr/**/*") if path.is_file()]
    return {path.relative_to(out): path.read_bytes() for path in files}


class Storm:
    def __init__(self, scratch, seed):
        self.seed, self.disk = seed, scratch / "disk"
        self.struck, self.endings, self.failures = Counter(), Counter(), []
        self.disk.mkdir()
        subprocess.run(["mount", "-t", "tmpfs", "-o", "size=64m", "tmpfs", self.disk], check=True)

        calm = scratch / "calm"
        process = FORK.Process(target=run, args=(calm, 1))
        process.start()
        process.join()
        self.right, self.right_bytes = run(calm), stored(calm)  # This starts no worker or thread.
        self.simulated_files = len(list(calm.glob("tallies/**/*.npz")))

        os.environ["STORM_LATE"] = str(scratch / "late")
        (scratch / "sitecustomize.py").write_text(LATE_FILES)
        sys.path.insert(0, str(scratch))  # The workers get this search path.

    def _attempt(self, out, workers, pipe):
        tending._PATIENCE = (8.0, 8.0)  # The storm would otherwise be mostly waiting.
        exec(LATE_FILES, {})
        pipe.send(outcome(lambda: run(out, workers), self.right))

    def _run_through(self, out, plan, seeded):
        """`plan` has each fault after the number of tallies at which it is due."""
        Path(os.environ["STORM_LATE"]).write_text("")
        ours, theirs = FORK.Pipe()
        process = FORK.Process(target=self._attempt, args=(out, 2 if plan else 1, theirs))
        process.start()
        target = Target(psutil.Process(process.pid), out, self.disk, seeded)
        began, family, struck = time.monotonic(), set(), []
        while process.is_alive() and time.monotonic() - began < HANG:
            with suppress(psutil.Error, OSError):
                if plan and len(list(out.glob("tallies/**/*.npz"))) >= plan[0][0]:
                    family.update(target.run.children(recursive=True))
                    if strike(plan[0][1], target):
                        struck.append(plan.pop(0)[1])
                        continue
                    plan.append(plan.pop(0))  # It has no target now.
            time.sleep(0.05)
        if process.is_alive():
            process.kill()
            ending = "A HANG", ""
        elif "run killed" in struck and process.exitcode == -signal.SIGKILL:
            ending = KILLED, ""
        else:
            ending = ours.recv() if ours.poll() else ("A CRASH", str(process.exitcode))
        process.join()
        if left := _end_survivors(family):
            ending = "PROCESSES LEFT", str(left)
        return ending, struck, target

    def round(self, number):
        seeded, out = random.Random(f"{self.seed}-{number}"), self.disk / "out"
        # In turn: faults to survive, then damage as well, then one that ends the run as well.
        names = seeded.choices(list(SURVIVABLE), k=8 if number % 3 == 0 else 5)
        names += seeded.choices(list(DAMAGE), k=2 * (number % 3 == 1))
        seeded.shuffle(names)
        names += seeded.choices(list(FATAL), k=int(number % 3 > 0))
        moments = sorted(seeded.randrange(self.simulated_files + 1) for _ in names)
        (ending, words), struck, target = self._run_through(
            out, list(zip(moments, names, strict=True)), seeded
        )
        allowed = (RIGHT,) if set(struck) <= set(SURVIVABLE) else (RIGHT, CLEAR, KILLED)
        self._judge(number, "ran to", ending, words, allowed)
        self.endings[ending] += 1

        (self.disk / "filler").unlink(missing_ok=True)
        struck += [name for name in seeded.choices(list(DAMAGE), k=2) if strike(name, target)]
        opened = outcome(lambda: pbhdask.open_rates(out), self.right)
        self._judge(number, "opened as", *opened, (RIGHT, CLEAR))
        self._judge(number, "resumed to", *self._run_through(out, [], seeded)[0], (RIGHT,))
        opened = outcome(lambda: pbhdask.open_rates(out), self.right)
        if stored(out) != self.right_bytes:
            opened = "OTHER BYTES", ""
        self._judge(number, "then opened as", *opened, (RIGHT,))
        shutil.rmtree(out)
        self.struck.update(struck)
        print(f"{number:3} {', '.join(struck)}\n    -> {ending} {words[:150]}", flush=True)

    def _judge(self, number, step, ending, words, allowed):
        if ending not in allowed:
            self.failures.append(number)
            print(f"FAILED: run {number} {step} {ending}: {words}", flush=True)


def _end_survivors(family):
    """Those of a run's processes that outlive it by half a minute."""
    deadline = time.monotonic() + 30
    while (left := list(filter(_is_alive, family))) and time.monotonic() < deadline:
        time.sleep(0.1)
    for process in left:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    return left


def _is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def main(faults=200, seed=1):
    warnings.simplefilter("ignore", pbhdask.RangeWarning)
    with tempfile.TemporaryDirectory() as scratch:
        storm = Storm(Path(scratch), seed)
        for number in itertools.takewhile(
            lambda _: storm.struck.total() < faults, itertools.count()
        ):
            storm.round(number)
        subprocess.run(["umount", storm.disk], check=True)
    for title, counts in (("faults", storm.struck), ("runs", storm.endings)):
        print(
            f"{counts.total()} {title}: " + ", ".join(f"{n} {k}" for k, n in counts.most_common())
        )
    print(f"{len(set(storm.failures))} runs failed; {sum(os.times()[:4]):.0f} s of CPU")
    return 1 if storm.failures else 0


if __name__ == "__main__":
    if "STORM_INSIDE" not in os.environ:
        private = ["unshare", "--map-root-user", "--mount", sys.executable, *sys.argv]
        os.execvpe(private[0], private, os.environ | {"STORM_INSIDE": "1"})
    sys.exit(main(*map(int, sys.argv[1:])))
