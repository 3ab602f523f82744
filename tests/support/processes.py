"""Run the command line as a user does, in a process of its own.

Importing the libraries takes two seconds, so processes are forked from one that has done that.
`fresh` starts a new interpreter instead, which also tests the imports.
"""

import contextlib
import gc
import json
import multiprocessing
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

COMMAND = [sys.executable, "-m", "controller"]
_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(
    [
        "__main__",
        "controller.cli",
        "controller.service.live",
        "controller.reporting.pages.run",
        "controller.studies.capacity",
        "controller.studies.plans",
        "controller.studies.simulation",
        "controller.web.server",
        "cvxpy",
    ]
)


def _be_the_command(arguments, folder, cwd, env, fresh, prepare):
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    tempfile.tempdir = None
    gc.freeze()  # A collection would copy every page that is shared with the server.
    for stream, name in ((1, "out"), (2, "err")):
        os.dup2(os.open(Path(folder, name), os.O_WRONLY | os.O_APPEND), stream)
    if fresh:
        os.execv(COMMAND[0], [*COMMAND, *arguments])
    from controller.cli import main

    if prepare:
        prepare()
    sys.argv = ["thermofleet", *arguments]
    main()


class Running:
    """`prepare` is a module's function, called in the new process before the command."""

    def __init__(self, arguments, folder, cwd=None, env=None, fresh=False, prepare=None):
        self._out, self._err = Path(folder, "out"), Path(folder, "err")
        self._out.touch()
        self._err.touch()
        given = (
            list(map(str, arguments)),
            folder,
            cwd or Path.cwd(),
            dict(env or os.environ),
            fresh,
            prepare,
        )
        self._process = _FORKS.Process(target=_be_the_command, args=given)
        self._process.start()
        self.kill, self.terminate = self._process.kill, self._process.terminate
        self.pid = self._process.pid

    def wait(self, timeout=None):
        self._process.join(timeout)
        assert self.poll() is not None, f"still running: {self.log_text()}"
        return self.poll()

    def poll(self):
        return self._process.exitcode

    def send_signal(self, number=signal.SIGTERM):
        if self.poll() is None:
            os.kill(self.pid, number)

    def log_text(self):
        return self._err.read_text(encoding="utf-8")

    def finish(self, timeout):
        self.wait(timeout)
        assert "Traceback" not in self.log_text(), self.log_text()
        output = self._out.read_text(encoding="utf-8")
        return subprocess.CompletedProcess([], self.poll(), output, self.log_text())

    def result(self, timeout=120, status=0):
        """Wait for the end, and return the JSON that was printed."""
        done = self.finish(timeout)
        assert done.returncode == status, done.stderr
        return json.loads(done.stdout) if done.stdout else None


@contextlib.contextmanager
def started(*arguments, as_json=True, **options):
    with tempfile.TemporaryDirectory() as folder:
        process = Running([*arguments, *["--json"] * as_json], folder, **options)
        try:
            yield process
        except BaseException:
            print(f"--- log of {' '.join(map(str, arguments))}\n{process.log_text()}")
            raise
        finally:
            process.kill()
            process.wait()


def cli(*arguments, timeout=400, **options):
    with started(*arguments, as_json=False, **options) as process:
        return process.finish(timeout)


def cli_json(*arguments, status=0, timeout=400, **options):
    with started(*arguments, **options) as process:
        return process.result(timeout, status)
