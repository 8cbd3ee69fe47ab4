"""The guide's steps for a system service, run as they are written."""

from __future__ import annotations

from collections.abc import Callable

from machine import Machine
from service import as_user, documented, events, messages, reset_installation

DENIED = 77


def test_the_guide_leads_from_a_package_to_a_verified_trail_with_access_rules(
    vm: Machine, configure: Callable[[str], None]
) -> None:
    reset_installation(vm)
    vm.sh("install -D /root/1.deb /srv/clone/target/packages/inkwal_1.deb")

    def follow(heading: str) -> str:
        return vm.sh("cd /srv/clone\n" + documented("install", heading))

    assert "Health: ok" in follow("Install the package")
    assert "_SYSTEMD_UNIT=billing.service" in follow("Let a service append")
    assert events(vm, "-s payouts")[0]["_UID"] == vm.sh("id -u billing")
    assert "checkpoint: first.checkpoint matches" in follow("Verify the trail")
    follow("Change the settings")

    vm.sh("useradd ada\n" + documented("access", "Use the two groups"))
    assert messages(vm, "-s payouts", as_user("ada")) == ["payout approved"]

    vm.sh("groupadd auditors")
    configure(documented("access", "Set rules for a stream", "toml"))
    vm.expect(DENIED, f"{as_user('writer')} inkwal append -s payouts forged")
    vm.sh(f"{as_user('billing')} inkwal append -s payouts second")
    assert messages(vm, "-s payouts", as_user("ada")) == []
    vm.sh("usermod --append --groups auditors ada")
    assert messages(vm, "-s payouts", as_user("ada")) == ["payout approved", "second"]


def test_a_read_only_mount_of_the_sockets_folder_outlives_the_socket(vm: Machine) -> None:
    append = f"{as_user('writer')} inkwal append --socket /srv/mounted/socket -s mounted"
    vm.sh("mkdir -p /srv/mounted; mount --bind -o ro /run/inkwal /srv/mounted")
    try:
        vm.sh(f"""
            {append} before
            systemctl stop inkwald.socket inkwald.service
            systemctl start inkwald
            {append} after
        """)
    finally:
        vm.sh("umount /srv/mounted")
    assert messages(vm, "-s mounted") == ["before", "after"]


def test_the_follower_unit_stores_each_line_once_through_a_restart(vm: Machine) -> None:
    log, follower = "/var/log/shop/audit.log", "inkwal-follow@var-log-shop-audit.log.service"
    vm.sh(f"echo followed-1 | install -D -m 640 -g adm /dev/stdin {log}")
    try:
        vm.sh(documented("following", "Run it as a service"))
        vm.wait_for("inkwal -o cat | grep -x followed-1")
        vm.sh(f"systemctl restart {follower}; echo followed-2 >>{log}")
        vm.wait_for("inkwal -o cat | grep -x followed-2")
    finally:
        vm.sh(f"systemctl disable --now {follower}")
    assert messages(vm, "-g ^followed-") == ["followed-1", "followed-2"]
