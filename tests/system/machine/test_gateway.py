"""The gateway's units under a real systemd."""

from __future__ import annotations

import re

from machine import Machine
from service import as_user, documented, events, messages, unit

TALKER = """
User=writer
ExecStart=sh -c 'while read -r line; do echo "$line"; done <>/run/talker'
"""


def test_a_units_output_is_stored_through_restarts_of_both_programs(vm: Machine) -> None:
    assert unit(vm, "inkwal-gateway.socket")["UnitFileState"] == "disabled"
    vm.sh(documented("gateway", "Run it under systemd"))
    talker = documented("gateway", "A service's standard output", "ini") + TALKER
    vm.put("/run/systemd/system/talker.service", talker.replace("$", "$$").encode())
    vm.sh("mkfifo -m 666 /run/talker; systemctl daemon-reload; systemctl start talker")
    said = []
    for step in ("true", "systemctl restart inkwald", "systemctl restart inkwal-gateway"):
        said.append(f"after {step}")
        vm.sh(f"{step}; echo '<4>after {step}' >/run/talker")
        vm.wait_for(f"inkwal -u talker -o cat | grep -x 'after {step}'")
    assert messages(vm, "-s lines -u talker -p warning") == said
    event = events(vm, "-s lines -u talker")[-1]
    assert event["_RELAYED_UID"] == vm.sh("id -u writer")
    assert event["_RELAY_UID"] == vm.sh("id -u inkwal-gateway")
    assert "_UID" not in event

    send = "logger --socket-errors=on --socket /run/inkwal-gateway/syslog hello"
    vm.expect(1, f"{as_user('outsider')} {send}")
    vm.sh(f"{as_user('writer')} {send}")
    vm.wait_for("grep 'taken_total{kind=\"syslog\".* 1$' /var/lib/inkwal-gateway/gateway.prom")
    score = re.search(r"level for \S+ ([\d.]+)", vm.sh("systemd-analyze security inkwal-gateway"))
    assert score and float(score[1]) <= 2.0
    vm.sh("systemctl stop talker; systemctl disable --now inkwal-gateway.socket inkwal-gateway")
