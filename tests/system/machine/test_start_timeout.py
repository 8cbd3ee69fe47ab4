"""What the daemon tells systemd while it checks a journal. This test needs no machine."""

from __future__ import annotations

import os
import socket
import subprocess
from pathlib import Path

from machine import PATIENCE_SECONDS


def test_a_long_check_asks_for_more_time_and_is_not_called_ready(tmp_path: Path) -> None:
    daemon = Path(os.environ["INKWAL_BIN_DIR"], "inkwald").resolve()
    subprocess.run([daemon, "init", "--dir", tmp_path / "journal"], check=True)
    # Opening a FIFO waits for a writer, so the check outlasts any wait on any machine.
    manifest = tmp_path / "journal/wal/manifest"
    manifest.unlink()
    os.mkfifo(manifest)

    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(tmp_path / "notify"))
        systemd.settimeout(PATIENCE_SECONDS)
        command = [daemon, "serve", "--dir", tmp_path / "journal", "--socket", tmp_path / "socket"]
        with subprocess.Popen(command, env={"NOTIFY_SOCKET": systemd.getsockname()}) as process:
            try:
                message = systemd.recv(4096).decode()
            finally:
                process.kill()

    told = dict(line.split("=", 1) for line in message.splitlines())
    assert told == {"EXTEND_TIMEOUT_USEC": "60000000", "STATUS": "checking the journal: 0%"}
