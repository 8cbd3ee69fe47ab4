"""The packages' scripts, run by dpkg and by rpm."""

from __future__ import annotations

from load import ONE_CONNECTION_EACH, Load
from machine import Machine
from service import CONFIG, IDENTITY, JOURNAL, messages, reset_installation, status, unit

KEPT = f"the journal ({JOURNAL}) and its identity ({IDENTITY}) are kept"


def upgrade_under_load(vm: Machine, name: str, command: str) -> None:
    vm.sh(f"echo '# my edit' >>{CONFIG}")
    journal = status(vm)["journal_id"]
    daemon, socket = unit(vm), unit(vm, "inkwald.socket")
    loads = [Load(vm, name), Load(vm, f"{name}-each", ONE_CONNECTION_EACH)]
    for load in loads:
        load.wait_for_more()
    vm.sh(command)
    for load in loads:
        load.wait_for_more()
        load.finish()

    assert status(vm)["journal_id"] == journal
    assert unit(vm)["MainPID"] != daemon["MainPID"]
    assert unit(vm, "inkwald.socket") == socket
    assert unit(vm, "inkwal-forward.service")["ActiveState"] == "inactive"
    assert vm.sh(f"tail -n 1 {CONFIG}") == "# my edit"


def assert_removed(vm: Machine, command: str) -> None:
    vm.sh("inkwal append -s removal survivor")
    identity = vm.sh(f"sha256sum {IDENTITY}")
    assert KEPT in vm.sh(command)
    vm.expect(1, "pgrep --exact inkwald")
    vm.expect(1, "test -e /usr/bin/inkwald -o -e /run/inkwal/socket")
    assert vm.sh("find /etc/systemd/system -name 'inkwal*'") == ""
    assert vm.sh("systemctl list-units --plain --no-legend 'inkwal*'") == ""
    assert vm.sh(f"sha256sum {IDENTITY}") == identity


def assert_refused(vm: Machine) -> None:
    vm.wait_for("systemctl is-failed inkwald")
    assert unit(vm)["ExecMainStatus"] == "66"
    vm.expect(1, f"test -e {JOURNAL}/wal")


def test_the_deb_upgrades_under_load(vm: Machine) -> None:
    upgrade_under_load(vm, "deb", "dpkg --install /root/2.deb")
    assert vm.sh("dpkg-query --show inkwal").endswith("-2")


def test_a_purge_keeps_the_data_and_no_reinstall_replaces_a_lost_journal(vm: Machine) -> None:
    vm.sh(f"systemctl stop inkwald; mv {JOURNAL}/wal /root/lost")
    vm.expect(1, "systemctl start inkwald")
    assert_refused(vm)
    vm.sh("dpkg --install /root/2.deb")
    assert_refused(vm)
    vm.sh(f"mv /root/lost {JOURNAL}/wal; systemctl start inkwald")

    assert_removed(vm, "dpkg --purge inkwal")
    # To dpkg this is a first install, and with the identity gone too nothing is left of the journal.
    vm.sh(f"mv {JOURNAL}/wal {IDENTITY} /root; dpkg --install /root/1.deb")
    assert_refused(vm)
    vm.sh(f"mv /root/wal {JOURNAL}; mv /root/identity {IDENTITY}; systemctl start inkwald")
    assert messages(vm, "-s removal") == ["survivor"]


def tell_rpm_of_the_system(vm: Machine) -> None:
    """rpm knows nothing of what dpkg installed. This enters what the machine really has: the
    version of its systemd, and what its C libraries provide by rpm's own reading of them. Every
    glibc since 2.5 has GNU_HASH, which its rpm package declares by hand."""
    vm.sh(r"""
        libraries=$(ls /lib/x86_64-linux-gnu/{libc.so.6,libm.so.6,libgcc_s.so.1,ld-linux-x86-64.so.2})
        {
            printf '%s\n' 'Name: system' 'Version: 1' 'Release: 1' 'Summary: -' 'License: -'
            dpkg-query --show -f 'Provides: ${Package} = ${source:Upstream-Version}\n' systemd coreutils
            /usr/lib/rpm/elfdeps --provides <<<"$libraries" | sed 's/^/Provides: /'
            echo "Provides: $(ls /bin/sh) rtld(GNU_HASH)"
            printf '%s\n' %description %files
        } >/tmp/system.spec
        rpmbuild --quiet -bb --define '_rpmdir /tmp/system' /tmp/system.spec
        rpm --install /tmp/system/*/system-*.rpm
    """)


def test_rpm_installs_upgrades_and_erases(machine: Machine) -> None:
    vm = machine
    reset_installation(vm)
    # So that the scriptlet has to make them.
    vm.sh("userdel --force inkwal || true; groupdel inkwal || true")
    missing = vm.expect(1, "rpm --install /root/1.rpm").err
    assert "systemd >= 252 is needed" in missing and "libc.so.6" in missing
    tell_rpm_of_the_system(vm)
    vm.sh("rpm --install /root/1.rpm")
    assert (unit(vm)["ActiveState"], unit(vm)["UnitFileState"]) == ("active", "enabled")
    assert vm.sh("inkwal append first") == "1"

    upgrade_under_load(vm, "rpm", "rpm --upgrade /root/2.rpm")
    assert vm.sh("rpm --query --queryformat '%{RELEASE}' inkwal") == "2"
    assert unit(vm)["UnitFileState"] == "enabled"

    assert_removed(vm, "rpm --erase inkwal")
    vm.sh("rpm --install /root/1.rpm")
    assert messages(vm, "-s removal") == ["survivor"]
