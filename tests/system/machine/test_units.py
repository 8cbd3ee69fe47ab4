"""The units under a real systemd."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterator

import pytest

from load import ONE_CONNECTION_EACH, Load
from machine import Machine
from service import CONFIG, JOURNAL, as_user, documented, events, messages, status, unit

EXAMPLE = "/usr/share/doc/inkwal/examples/example-producer.service"
WATCHDOG_SECONDS = 8


def test_the_units_verify_and_the_daemon_is_confined(vm: Machine) -> None:
    units = f"/usr/lib/systemd/system/inkwal* {EXAMPLE}"
    assert vm.sh(f"systemd-analyze verify --man=no {units} 2>&1") == ""
    score = re.search(r"level for \S+ ([\d.]+)", vm.sh("systemd-analyze security inkwald"))
    assert score and float(score[1]) <= 1.0

    process = f"/proc/{unit(vm)['MainPID']}"
    assert vm.sh(f"stat -c %U {process}") == "inkwal"
    assert re.search(r"CapBnd:\s0+\n", vm.sh(f"cat {process}/status"))
    assert re.findall(r"(\w+):", vm.sh(f"cat {process}/net/dev")) == ["lo"]


def test_the_sandbox_lets_background_work_step_back(vm: Machine) -> None:
    threads = f"ps -L -o comm=,ni= -p {unit(vm)['MainPID']}"
    for name in ("index", "scrub"):
        vm.wait_for(f"{threads} | grep -E '^{name} +[1-9]'")


def test_a_unit_that_exits_at_once_is_named(vm: Machine) -> None:
    vm.sh(f"cp {EXAMPLE} /run/systemd/system; systemctl start example-producer")
    vm.sh("systemd-run --quiet --wait --unit brief --uid writer inkwal append -s example second")
    example, brief = events(vm, "-s example")
    assert example["_SYSTEMD_UNIT"] == "example-producer.service"
    assert brief["_SYSTEMD_UNIT"] == "brief.service"
    assert brief["_UID"] == vm.sh("id -u writer")
    assert brief["_COMM"] == "inkwal"
    assert brief["_HOSTNAME"] == "inkwal-test"
    assert brief["_BOOT_ID"] == vm.sh("tr -d - </proc/sys/kernel/random/boot_id")
    for flags, selected in {
        "-u brief": [brief],
        "-u 'example-*'": [example],
        "-u brief.service -u example-producer": [example, brief],
        "-u brie": [],
    }.items():
        assert events(vm, f"-s example {flags}") == selected


def test_a_reload_applies_a_good_file_and_reports_a_bad_one(
    vm: Machine, configure: Callable[[str], None]
) -> None:
    daemon = unit(vm)["MainPID"]
    append = f"{as_user('outsider')} inkwal append -s reload"
    vm.expect(77, f"{append} before")
    for text in ('max_event_size = "1KiB"\n[access]\nappend = ["*"]\n', "max_evnet_size = 5\n"):
        configure(text)
        vm.sh(f"{append} small")
        vm.expect(69, f"{append} {'x' * 2000}")
    # journald understood the priority.
    assert "max_evnet_size" in vm.sh("journalctl --identifier inkwald --priority warning")
    assert "max_evnet_size" in vm.sh("systemctl status --full inkwald")
    assert (unit(vm)["ActiveState"], unit(vm)["MainPID"]) == ("active", daemon)


def test_the_commented_settings_are_valid(vm: Machine) -> None:
    vm.sh(f"""
        sed -E 's/^#([a-z[])/\\1/; s,/(etc|var/lib)/inkwal,/root/all,' {CONFIG} >/root/all.toml
        inkwald init --config /root/all.toml
    """)


# What to break, how to mend it, the exit code, and a part of the reason.
FAULTS = {
    "missing": (f"mv {JOURNAL}/wal /root/wal", f"mv /root/wal {JOURNAL}", "66", "missing"),
    "damaged": (
        f"cp -a {JOURNAL}/wal /root; sed -i s/to-be-damaged/TO-BE-DAMAGED/ {JOURNAL}/wal/*.wal",
        f"rm -r {JOURNAL}/wal; mv /root/wal {JOURNAL}",
        "65",
        "inkwald repair",
    ),
    "misconfigured": (f"echo nonsense=1 >>{CONFIG}", f"sed -i '$d' {CONFIG}", "78", "nonsense"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_refused_start_gives_its_reason_and_is_not_repeated(vm: Machine, fault: str) -> None:
    harm, mend, code, reason = FAULTS[fault]
    starts = "journalctl --unit inkwald --grep '^Starting inkwald' --quiet | wc -l"
    vm.sh(f"inkwal append to-be-damaged; systemctl stop inkwald; {harm}")
    try:
        before = int(vm.sh(starts))
        # The socket is still open. These clients start the daemon, and keep knocking afterwards.
        codes = vm.sh("""
            for _ in 1 2 3; do { inkwal append --timeout 6s waiting || echo $?; } & done
            wait
        """)
        assert codes.split() == ["69"] * 3
        vm.wait_for("systemctl is-failed inkwald")
        assert unit(vm, "inkwald.socket")["ActiveState"] == "inactive"
        assert int(vm.sh(starts)) == before + 1
        assert unit(vm)["ExecMainStatus"] == code
        assert re.search(f"Status: .*{reason}", vm.expect(3, "systemctl status -l inkwald").out)
    finally:
        vm.sh(f"{mend}; systemctl start inkwald")
    vm.sh("inkwal append mended")


def test_restarts_and_a_crash_fail_no_append(vm: Machine) -> None:
    loads = [Load(vm, "restart"), Load(vm, "restart-each", ONE_CONNECTION_EACH)]
    for action in ("restart", "kill --signal KILL", "restart"):
        for load in loads:
            load.wait_for_more()
        daemon = unit(vm)["MainPID"]
        vm.sh(f"systemctl {action} inkwald")
        assert status(vm)["last_stop_clean"] == (action == "restart")
        assert unit(vm)["MainPID"] != daemon
    for load in loads:
        load.wait_for_more()
        load.finish()


@pytest.fixture(scope="class")
def impatient(machine: Machine) -> Iterator[None]:
    folder = "/run/systemd/system/inkwald.service.d"
    settings = f"[Service]\nWatchdogSec={WATCHDOG_SECONDS}\n"
    machine.expect(0, f"install -Dm644 /dev/stdin {folder}/watchdog.conf", settings.encode())
    machine.sh("systemctl daemon-reload")
    yield
    machine.sh(f"rm -r {folder}; systemctl daemon-reload; systemctl restart inkwald")


@pytest.mark.usefixtures("impatient")
class TestWatchdog:
    def test_a_hung_daemon_is_killed_and_started_again(self, vm: Machine) -> None:
        vm.sh("systemctl restart inkwald; systemctl kill --signal STOP inkwald")
        vm.sh("inkwal append --timeout 4min -s hung waited")
        assert unit(vm)["NRestarts"] == "1"
        vm.sh("journalctl --unit inkwald --grep 'Watchdog timeout'")
        assert messages(vm, "-s hung") == ["waited"]

    def test_a_stalled_disk_is_reported_and_gets_nobody_killed(self, vm: Machine) -> None:
        vm.sh(f"""
            systemctl stop inkwald
            mke2fs -q -t ext4 -d {JOURNAL} /root/slow.img 512M
            loop=$(losetup --find --show /root/slow.img)
            dmsetup create slow --table "0 $(blockdev --getsz $loop) linear $loop 0"
            mount /dev/mapper/slow {JOURNAL}
            chown inkwal: {JOURNAL}
            systemctl start inkwald
        """)
        daemon = unit(vm)["MainPID"]
        load = Load(vm, "stall")
        load.wait_for_more()
        try:
            vm.sh("dmsetup suspend --nolockfs slow")
            vm.wait_for("! inkwal status")
            # Time itself is under test: the watchdog gets its chance.
            vm.sh(f"sleep {WATCHDOG_SECONDS * 1.5}")
            assert json.loads(vm.expect(1, "inkwal status -o json").out)["problems"]
            assert (unit(vm)["ActiveState"], unit(vm)["MainPID"]) == ("active", daemon)
        finally:
            vm.sh("dmsetup resume slow")
        load.wait_for_more()
        load.finish()
        assert status(vm)["problems"] == []
        vm.sh(f"systemctl stop inkwald; umount {JOURNAL}; systemctl start inkwald")


def test_the_timer_saves_checkpoints_that_verify(vm: Machine) -> None:
    vm.sh("inkwal append before-the-checkpoint")
    vm.sh(documented("tampering", "Keep checkpoints off the machine"))
    vm.wait_for("ls /mnt/audit/inkwal-test-*.checkpoint")
    key = status(vm)["public_key"]
    vm.sh(f"inkwald verify --key '{key}' --checkpoint /mnt/audit/*.checkpoint")
    vm.expect(1, f"{as_user('inkwal')} test -w /mnt/audit")


def test_the_metrics_recipe_leaves_a_file_for_node_exporter(vm: Machine) -> None:
    vm.sh("mkdir -p /var/lib/prometheus/node-exporter\n" + documented("monitoring", "Prometheus"))
    assert "\ninkwal_healthy 1" in vm.sh("cat /var/lib/prometheus/node-exporter/inkwal.prom")


def test_the_forwarder_is_off_until_it_is_set_up(vm: Machine) -> None:
    forwarder = unit(vm, "inkwal-forward.service")
    assert (forwarder["UnitFileState"], forwarder["ActiveState"]) == ("disabled", "inactive")

    vm.sh("""
        systemd-run --quiet --unit broker \
            nats-server --jetstream --store_dir /root/nats --addr 127.0.0.1 --auth sesame
        echo sesame | install -m 640 -g inkwal-forward /dev/stdin /etc/inkwal/nats.token
        sed -i '/TOKEN_FILE=/s/^#//; /_URL=/c INKWAL_FORWARD_URL=nats://127.0.0.1' \
            /etc/inkwal/forward.env
        inkwal append to-be-forwarded
        systemctl start inkwal-forward
    """)
    try:
        vm.wait_for("grep -r to-be-forwarded /root/nats || systemctl is-failed inkwal-forward")
        assert unit(vm, "inkwal-forward.service")["ActiveState"] == "active"
    finally:
        vm.sh("systemctl stop inkwal-forward broker")
