"""A daemon and a gateway at the packaged paths, and the guide's recipes for them."""

import json
import os
import re
import subprocess
import time
from pathlib import Path

TOP = Path(__file__).resolve().parents[3]
ENVIRONMENT = {"PATH": os.environ["PATH"]}


def recipe(heading, language="sh"):
    page = (TOP / "docs/guide/gateway.md").read_text()
    found = re.search(
        rf"^### {heading}\n.*?^```{language}\n(.*?)^```", page, re.MULTILINE | re.DOTALL
    )
    return found[1]


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return result


class Site:
    """Runs shell commands in one folder, and ends those that it left running."""

    def __init__(self, folder):
        self.folder, self.running = folder, []

    def run(self, script):
        command = ["bash", "-ec", script]
        options = {"cwd": self.folder, "env": ENVIRONMENT, "timeout": 120}
        return subprocess.run(command, check=False, capture_output=True, text=True, **options)

    def sh(self, script):
        done = self.run(script)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def start(self, command, ready):
        """Returns once the shell command `ready` succeeds."""
        options = {"cwd": self.folder, "env": ENVIRONMENT, "start_new_session": True}
        process = subprocess.Popen(["bash", "-ec", command], **options)
        self.running.append(process)
        wait_for(lambda: process.poll() is not None or self.run(ready).returncode == 0)
        assert process.poll() is None, command
        return process

    def start_daemon(self, settings=""):
        (self.folder / "inkwald.toml").write_text(settings)
        flags = "--init --dir journal --config inkwald.toml --socket /run/inkwal/socket"
        return self.start(f"exec inkwald serve {flags}", "inkwal status")

    def start_gateway(self, flags="", prefix=""):
        ready = "grep -q taking gateway.log"
        return self.start(f"exec {prefix} inkwal-gateway {flags} 2> >(tee gateway.log >&2)", ready)

    def events(self, arguments, count=1):
        """The events that `inkwal ARGUMENTS` selects, once there are at least so many."""

        def enough():
            lines = self.sh(f"inkwal -o json {arguments}").splitlines()
            return len(lines) >= count and [json.loads(line) for line in lines]

        return wait_for(enough)

    def stop(self):
        for process in self.running:
            if process.poll() is None:
                os.killpg(process.pid, 9)
            process.wait()
