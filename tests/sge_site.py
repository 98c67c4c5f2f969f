"""Debian's Grid Engine on one host, in namespaces whose only network is loopback.

Its daemons cannot be told where to listen. The machine's own network is not touched, and whatever
still runs in the namespaces ends with their first process.
"""

import os
import re
import shlex
import subprocess
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
from live import wait_until

FILES = Path(os.environ.get("GRID_ENGINE_FILES", "/")).absolute()  # See deploy/unpack-sge.sh.
BINARIES, SHARED = FILES / "usr/lib/gridengine", FILES / "usr/share/gridengine"
PROGRAMS = (
    "unshare",
    "nsenter",
    "ip",
    "hostname",
    BINARIES / "sge_qmaster",
    BINARIES / "sge_execd",
)
PATH = f"{BINARIES}:{os.environ['PATH']}:/usr/sbin"
HOST = "head"
# What differs from Debian's defaults.
BOOTSTRAP = {
    "admin_user": "none",
    "spooling_params": "{state}/spool",
    "binary_path": "{state}/bin",
    "qmaster_spool_dir": "{state}/qmaster",
}
CONFIGURATION = {
    "execd_spool_dir": "{state}/execd",
    "mailer": "/bin/true",
    "login_shells": "none",
    "min_uid": "0",
    "min_gid": "0",
    "load_report_time": "00:00:02",
}
SCHEDULER = {"schedule_interval": "0:0:1"}
QUEUE = {
    "qname": "all.q",
    "hostlist": HOST,
    "slots": "8",
    "pe_list": "smp",
    "load_thresholds": "NONE",  # A busy machine would get no jobs.
    "tmpdir": "{state}/tmp",
}


class Site:
    def __init__(self, state, stack):
        self.state, self._stack = state, stack
        self.common = state / "default" / "common"
        self.environment = {
            name: value for name, value in os.environ.items() if not name.startswith("SGE_")
        } | {
            "SGE_ROOT": str(state),
            "SGE_CELL": "default",
            "SGE_QMASTER_PORT": "6444",
            "SGE_EXECD_PORT": "6445",
            "PATH": PATH,
        }
        self.on = []  # What to put before a command, to run it on the host.

    def call(self, command):
        return subprocess.check_output(
            [*self.on, "sh", "-ec", command], env=self.environment, text=True
        )

    def jobs(self):
        """The state of each unfinished job, by id."""
        listing = self.call("qstat -xml -s prs -u '*'")
        return dict(re.findall(r"(?s)<JB_job_number>(\d+)<.*?<state>(\w+)<", listing))

    def wrap(self, program):
        """A command line that runs the program on the host, whatever the caller's environment."""
        ours = [f"{key}={value}" for key, value in self.environment.items() if key[:4] == "SGE_"]
        return shlex.join(["env", *ours, f"PATH={PATH}", *self.on, program])

    def set_qstat_defaults(self, options):
        (self.common / "sge_qstat").write_text(f"{options}\n")

    def _write(self, path, template, changes):
        """A file of Grid Engine's: the template's lines, with other values for some keys."""
        for key, value in changes.items():
            line = f"{key} {value.format(state=self.state)}"
            template, count = re.subn(rf"(?m)^{key}\s.*$", line, template)
            assert count == 1, key
        (self.state / path).write_text(template)

    def make_host(self):
        (self.state / "hosts").write_text(f"127.0.0.1 {HOST} localhost\n")
        setup = (
            f"hostname {HOST}; mount --bind hosts /etc/hosts; mount -t tmpfs tmpfs /run; "
            "ip link set lo up; echo; read _"
        )
        namespaces = ["--net", "--uts", "--mount"]
        holder = self._stack.enter_context(
            subprocess.Popen(  # It ends when its input closes, however the tests end.
                ["unshare", *namespaces, "--pid", "--fork", "--mount-proc", "bash", "-ec", setup],
                cwd=self.state,
                env=self.environment,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                start_new_session=True,
            )
        )
        assert holder.stdout.readline() == b"\n"
        [self.first] = psutil.Process(holder.pid).children()
        target = f"--target={self.first.pid}"
        self.on = ["nsenter", target, *namespaces, "--pid", f"--wd={self.state}"]

    def make_cell(self):
        for name in (
            "default/common",
            "qmaster/job_scripts",
            "spool",
            "execd",
            "tmp",
            "bin",
            "lib",
        ):
            (self.state / name).mkdir(parents=True)
        if FILES.parents:  # Debian's programs look for their libraries where it installs them.
            self.call(f"mount -t overlay -o 'lowerdir={BINARIES.parent}:/usr/lib' files /usr/lib")
        architecture = self.call(f"'{SHARED}/util/arch'").strip()
        for name in ("bin", "lib"):
            (self.state / name / architecture).symlink_to(BINARIES)
        # Jobs inherit no variable, and must import the same pbhdask as the tests.
        if "PYTHONPATH" in self.environment:
            (self.common / "sge_request").write_text("-v PYTHONPATH\n")
        (self.common / "act_qmaster").write_text(f"{HOST}\n")
        self._write(
            self.common / "bootstrap", (SHARED / "default-bootstrap").read_text(), BOOTSTRAP
        )
        self._write("global", (SHARED / "default-configuration").read_text(), CONFIGURATION)
        self.call(f"""
            export LD_LIBRARY_PATH='{BINARIES}'
            spoolinit berkeleydb libspoolb '{self.state}/spool' init
            spooldefaults.bin configuration global
            spooldefaults.bin complexes '{SHARED}/util/resources/centry'
            spooldefaults.bin usersets '{SHARED}/util/resources/usersets'
            spooldefaults.bin managers root
        """)

    def stop(self):
        """The daemons and their jobs. The first process ends next, as its input closes."""
        for process in self.first.children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                process.kill()

    def start_daemons(self):
        self.call("sge_qmaster </dev/null >qmaster.log 2>&1")
        wait_until(lambda: HOST in self.call("qconf -sh 2>/dev/null || true"), timeout=120)
        self._write("scheduler", self.call("qconf -ssconf"), SCHEDULER)
        self._write("queue", self.call("qconf -sq"), QUEUE)
        self.call(f"""
            qconf -as {HOST}
            qconf -Msconf scheduler
            qconf -Ap '{SHARED}/util/resources/pe/smp'
            qconf -Aq queue
            sge_execd </dev/null >execd.log 2>&1
        """)
        wait_until(lambda: self.call("qselect -qs u 2>/dev/null || true") == "", timeout=120)


@contextmanager
def sge_site(state):
    """`state` is an empty folder with a plain path."""
    with ExitStack() as stack:
        site = Site(state, stack)
        site.make_host()
        stack.callback(site.stop)
        site.make_cell()
        site.start_daemons()
        yield site
