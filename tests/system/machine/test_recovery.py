"""Power cuts, repairs and backups."""

from __future__ import annotations

from load import Load
from machine import WITNESS_PORT, Machine, wait_until
from service import IDENTITY, JOURNAL, documented, messages, status, unit


def assert_the_daemon_owns_its_files(vm: Machine) -> None:
    wrong = "! -user inkwal -o ! -group inkwal -o ! -perm -u+r"
    assert vm.sh(f"find {JOURNAL} {IDENTITY} {wrong}") == ""


def test_a_power_cut_under_load_loses_no_acknowledged_event(vm: Machine) -> None:
    vm.sh("sync")
    load = Load(vm, "power", acks=WITNESS_PORT)
    wait_until("the load runs", lambda: vm.witness.read_text().count("\n") >= 300, 0.01)
    vm.cut_power()
    # The cut may have torn the last line.
    acknowledged = vm.witness.read_text().split("\n")[:-1]

    vm.boot()
    assert unit(vm)["ActiveState"] == "active"
    assert not status(vm)["last_stop_clean"]
    assert load.stored()[: len(acknowledged)] == acknowledged
    vm.sh("inkwald verify")


def test_root_verifies_and_repairs_without_flags_and_keeps_the_owner(vm: Machine) -> None:
    vm.sh(f"""
        for message in before to-be-repaired after; do inkwal append -s repair $message; done
        systemctl stop inkwald.socket inkwald.service
        inkwald verify
        segment=$(grep -l to-be-repaired {JOURNAL}/wal/*.wal)
        offset=$(grep -abo to-be-repaired $segment | cut -d: -f1)
        printf X | dd of=$segment bs=1 seek=$offset conv=notrunc,fsync
    """)
    vm.expect(65, "inkwald verify")
    vm.sh("inkwald repair --yes")
    assert vm.sh(f"ls {JOURNAL}/quarantine")
    assert_the_daemon_owns_its_files(vm)
    vm.sh("systemctl start inkwald; inkwal append -s repair repaired")
    kept = messages(vm, "-s repair")
    assert (kept[0], kept[-1]) == ("before", "repaired")


def test_the_timers_backup_under_load_survives_the_loss_of_the_journal(vm: Machine) -> None:
    load = Load(vm, "timer-backup")
    load.wait_for_more()
    vm.sh("rm -rf /var/backups/inkwal")
    vm.sh(documented("backup", "Back up every hour"))
    vm.wait_for("inkwal status -o prometheus | grep inkwal_backup_age_seconds")
    vm.sh("systemctl disable --now inkwal-backup@var-backups-inkwal.timer")
    vm.wait_for("! systemctl is-active inkwal-backup@var-backups-inkwal.service | grep activating")
    before_the_backup = load.acknowledged()
    vm.sh(documented("backup", "Practise a disaster"))
    load.wait_for_more()
    load.finish()
    highest = status(vm)["last_seq"]

    vm.sh(f"systemctl stop inkwald.socket inkwald.service; rm -r {JOURNAL}")
    vm.sh(documented("backup", "Restore"))
    assert_the_daemon_owns_its_files(vm)
    assert load.stored()[: len(before_the_backup)] == before_the_backup
    assert int(vm.sh("inkwal append restored")) > highest
    vm.sh("inkwald verify; rm -r /var/backups/inkwal")


def test_a_backup_of_a_live_journal_restores_and_reuses_no_sequence_number(vm: Machine) -> None:
    load = Load(vm, "backup")
    load.wait_for_more()
    before_the_backup = load.acknowledged()
    vm.sh(documented("backup", "Copy the files by hand"))
    load.wait_for_more()
    load.finish()
    highest = status(vm)["last_seq"]

    vm.sh(f"systemctl stop inkwald.socket inkwald.service; rm -r {JOURNAL}/* {IDENTITY}")
    vm.sh(documented("backup", "Put the files back by hand"))
    assert_the_daemon_owns_its_files(vm)
    assert load.stored()[: len(before_the_backup)] == before_the_backup
    assert int(vm.sh("inkwal append restored")) > highest
    vm.sh("inkwald verify")
