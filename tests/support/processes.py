"""Run the command line as a user does."""

import contextlib
import json
import subprocess
import sys
import tempfile

COMMAND = [sys.executable, "-m", "controller"]


def cli(*arguments, timeout=400, **options):
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=timeout, **options
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done


def cli_json(*arguments, status=0, **options):
    done = cli(*arguments, "--json", **options)
    assert done.returncode == status, done.stderr
    return json.loads(done.stdout)


class Running(subprocess.Popen):
    def log_text(self):
        with open(self.log, encoding="utf-8") as log:
            return log.read()

    def result(self, timeout=120, status=0):
        """Wait for the end, and return the JSON that was printed."""
        output, _ = self.communicate(timeout=timeout)
        assert "Traceback" not in self.log_text(), self.log_text()
        assert self.returncode == status, self.log_text()
        return json.loads(output) if output else None


@contextlib.contextmanager
def started(*arguments, as_json=True, **options):
    with tempfile.NamedTemporaryFile() as log:
        command = [*COMMAND, *map(str, arguments), *["--json"] * as_json]
        with Running(command, stdout=subprocess.PIPE, stderr=log, text=True, **options) as process:
            process.log = log.name
            try:
                yield process
            finally:
                process.kill()
