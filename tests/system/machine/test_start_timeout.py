"""What the daemon tells systemd while it checks a journal. This test needs no machine."""

from __future__ import annotations

import os
import signal
import socket
import subprocess
from pathlib import Path

from machine import PATIENCE_SECONDS


def test_a_long_check_asks_for_more_time_and_is_not_called_ready(tmp_path: Path) -> None:
    daemon = Path(os.environ["INKWAL_BIN_DIR"], "inkwald").resolve()
    subprocess.run([daemon, "init", "--dir", tmp_path / "journal"], check=True)
    # strace holds the daemon as it reads the manifest, so the check outlasts any wait.
    hold = ["/usr/bin/strace", "-f", "-o", "/dev/null", "-P", tmp_path / "journal/wal/manifest"]
    hold += ["-e", "trace=pread64", "-e", "inject=pread64:delay_enter=1000000000"]

    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(tmp_path / "notify"))
        systemd.settimeout(PATIENCE_SECONDS)
        command = [daemon, "serve", "--dir", tmp_path / "journal", "--socket", tmp_path / "socket"]
        environment = {"NOTIFY_SOCKET": systemd.getsockname()}
        with subprocess.Popen([*hold, *command], env=environment, process_group=0) as process:
            try:
                message = systemd.recv(4096).decode()
            finally:
                os.killpg(process.pid, signal.SIGKILL)

    told = dict(line.split("=", 1) for line in message.splitlines())
    assert told == {"EXTEND_TIMEOUT_USEC": "60000000", "STATUS": "checking the journal: 0%"}
