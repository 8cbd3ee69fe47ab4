"""Release 0.1.0, installed from its own .deb, is upgraded to today's while it is in use."""

from __future__ import annotations

from load import ONE_CONNECTION_EACH, Load
from machine import Machine
from service import CONFIG, reset_installation, status, unit


def test_a_running_release_upgrades_under_load_and_loses_nothing(machine: Machine) -> None:
    vm = machine
    reset_installation(vm)
    try:
        upgrade(vm)
    finally:
        # The other tests expect today's configuration and a journal of today's format.
        reset_installation(vm)


def upgrade(vm: Machine) -> None:
    vm.sh("dpkg --install /root/release.deb")
    vm.sh(f"echo '# my edit' >>{CONFIG}; cp /usr/bin/inkwal /root/released-inkwal")
    keyed = "inkwal append -s before --id once 'from the release'"
    receipt = vm.sh(keyed)
    vm.sh("inkwal --consumer auditor -s before; inkwal rotate; inkwal checkpoint >/root/before")
    shown, before, daemon = vm.sh("inkwal -s before -o json"), status(vm), unit(vm)

    # The first is one process of the release throughout. The second changes with the package.
    loads = [Load(vm, "release"), Load(vm, "release-each", ONE_CONNECTION_EACH)]
    for load in loads:
        load.wait_for_more()
    vm.sh("dpkg --force-confold --install /root/1.deb")
    for load in loads:
        load.wait_for_more()
        load.finish()

    assert unit(vm)["MainPID"] != daemon["MainPID"]
    vm.sh(f"cmp /proc/{unit(vm)['MainPID']}/exe /usr/bin/inkwald")
    vm.expect(1, "cmp --silent /usr/bin/inkwal /root/released-inkwal")
    assert vm.sh(f"tail -n 1 {CONFIG}") == "# my edit"
    after = status(vm)
    assert (after["journal_id"], after["last_stop_clean"]) == (before["journal_id"], True)

    for command in ("inkwal", "/root/released-inkwal"):
        assert vm.sh(f"{command} -s before -o json") == shown
    assert vm.sh(keyed) == receipt
    assert vm.sh("inkwal --consumer auditor -s before -o cat") == ""
    key = f"--key '{before['public_key']}' --checkpoint /root/before"
    vm.sh(f"inkwal prove --from /root/before | inkwal verify - {key}")
    vm.sh(f"inkwald verify {key}")
