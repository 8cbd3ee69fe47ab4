"""A Debian machine under qemu, driven through the guest agent. It has no network."""

from __future__ import annotations

import base64
import json
import os
import shlex
import socket
import subprocess
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

# Far more than any step takes, even under emulation on a busy host.
PATIENCE_SECONDS = 300

KERNEL_ARGUMENTS = (
    "root=/dev/nvme0n1 rw console=ttyS0 quiet mitigations=off cryptomgr.notests no_timer_check "
    "systemd.journald.forward_to_console=1 systemd.default_device_timeout_sec=600 "
    "systemd.default_timeout_start_sec=600 nvme.io_queue_depth=32 panic=-1"
)

# qemu's NVMe disk can stall for good under the burst of writes that replays ext4's journal. The
# kernel then logs this and panics, before any program has run. The short queue above is a precaution.
EMULATED_DISK_FAULT = b"I/O error, dev nvme0n1"

# What the guest writes here is on the host at once, and so outlives a power cut.
WITNESS_PORT = "/dev/virtio-ports/witness"


def wait_until(what: str, condition: Callable[[], object], pause_seconds: float = 0.2) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting until {what}")
        time.sleep(pause_seconds)


@dataclass
class Outcome:
    code: int
    out: str
    err: str


class Machine:
    """Keeps its disk, a copy of the image, and its console's log in `folder`."""

    def __init__(self, image: Path, folder: Path) -> None:
        self.image = image.resolve()
        self.folder = folder
        self.console = folder / "console.log"
        self.witness = folder / "witness"
        self._qemu: subprocess.Popen[bytes] | None = None

    def boot(self, files: Sequence[Path] = ()) -> None:
        """The first boot finds `files` in /root."""
        disk = self.folder / "disk.img"
        if not disk.exists():
            subprocess.run(["cp", "--sparse=always", self.image / "root.img", disk], check=True)
            for file in files:
                write = ["debugfs", "-w", "-R", f'write "{file}" /root/{file.name}', str(disk)]
                subprocess.run(write, check=True)
        try:
            self._power_on()
        except (OSError, json.JSONDecodeError):
            if EMULATED_DISK_FAULT not in self.console.read_bytes():
                raise
            print("The emulated disk stalled during the boot, so the machine boots again.")
            self.cut_power()
            self._power_on()

    def _power_on(self) -> None:
        (self.folder / "agent").unlink(missing_ok=True)
        options = [
            "-nodefaults",
            "-display",
            "none",
            "-nic",
            "none",
            "-no-reboot",
            "-accel",
            "tcg",
            "-m",
            "1G",
            "-smp",
            "1",
            "-drive",
            "file=disk.img,format=raw,cache=unsafe,id=root,if=none",
            "-device",
            "nvme,drive=root,serial=root",
            "-chardev",
            "file,id=console,path=console.log,append=on",
            "-serial",
            "chardev:console",
            "-device",
            "virtio-serial",
            "-chardev",
            "socket,id=agent,path=agent,server=on,wait=off",
            "-device",
            "virtserialport,chardev=agent,name=org.qemu.guest_agent.0",
            "-chardev",
            "file,id=witness,path=witness,append=on",
            "-device",
            "virtserialport,chardev=witness,name=witness",
        ]
        kernel = ["-kernel", str(self.image / "vmlinuz"), "-append", KERNEL_ARGUMENTS]
        self._qemu = subprocess.Popen(
            ["qemu-system-x86_64", *options, *kernel], cwd=self.folder, stdin=subprocess.DEVNULL
        )
        wait_until("qemu listens", self.connect)
        # The port holds this back until the agent has opened it.
        self.run("systemctl is-system-running --wait")

    def connect(self) -> bool:
        connection = socket.socket(socket.AF_UNIX)
        connection.settimeout(PATIENCE_SECONDS)
        with connection:
            if connection.connect_ex(os.fspath(self.folder / "agent")) != 0:
                return False
            self._agent = connection.makefile("rw")
        return True

    def cut_power(self) -> None:
        if self._qemu:
            self._qemu.kill()
            self._qemu.wait()

    def discard(self) -> None:
        self.cut_power()
        (self.folder / "disk.img").unlink(missing_ok=True)

    def run(self, script: str, stdin: bytes = b"") -> Outcome:
        """Runs a bash script as root. It stops at its first failing command."""
        command = [str(PATIENCE_SECONDS), "bash", "-euo", "pipefail", "-c", script]
        arguments = {"path": "timeout", "arg": command, "capture-output": True}
        if stdin:
            arguments["input-data"] = base64.b64encode(stdin).decode()
        process = self._ask("guest-exec", arguments)
        status: dict[str, Any] = {}

        def has_exited() -> object:
            status.update(self._ask("guest-exec-status", process))
            return status["exited"]

        wait_until(f"this ends: {script}", has_exited, pause_seconds=0.1)
        out, err = (base64.b64decode(status.get(key, "")) for key in ("out-data", "err-data"))
        code = status.get("exitcode", -1)
        return Outcome(code, out.decode(errors="replace"), err.decode(errors="replace"))

    def expect(self, code: int, script: str, stdin: bytes = b"") -> Outcome:
        outcome = self.run(script, stdin)
        if outcome.code != code:
            said = outcome.out[-4000:] + outcome.err[-4000:]
            raise AssertionError(f"exit {outcome.code}, not {code}, from: {script}\n{said}")
        return outcome

    def sh(self, script: str) -> str:
        """The output of a script that must succeed."""
        return self.expect(0, script).out.strip()

    def wait_for(self, script: str) -> None:
        """Repeats a script until it succeeds."""
        self.sh(f"until {{ {script}; }} >/dev/null 2>&1; do sleep 0.3; done")

    def put(self, path: str, content: bytes) -> None:
        self.expect(0, f"cat >{shlex.quote(path)}", content)

    def _ask(self, command: str, arguments: dict[str, Any]) -> Any:
        print(
            json.dumps({"execute": command, "arguments": arguments}), file=self._agent, flush=True
        )
        reply = json.loads(self._agent.readline())
        if "error" in reply:
            raise RuntimeError(f"the guest agent refused {command}: {reply['error']}")
        return reply["return"]
