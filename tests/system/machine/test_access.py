"""Who may append, read and administer, tried with real users."""

from __future__ import annotations

from collections.abc import Callable

from machine import Machine
from service import IDENTITY, JOURNAL, as_user, events, messages

DENIED = 77
WRITER, RIVAL, READER, OUTSIDER = map(as_user, ("writer", "rival", "reader", "outsider"))


def test_only_root_and_the_group_append(vm: Machine) -> None:
    vm.sh(f"inkwal append -s who root; {WRITER} inkwal append -s who writer")
    for stranger in (READER, OUTSIDER):
        vm.expect(DENIED, f"{stranger} inkwal append -s who stranger")
    assert messages(vm, "-s who") == ["root", "writer"]


def test_readers_see_everything_and_others_only_their_own(vm: Machine) -> None:
    vm.sh(f"inkwal append -s seen root; {WRITER} inkwal append -s seen writer")
    assert messages(vm, "-s seen", READER) == ["root", "writer"]
    assert messages(vm, "-s seen", WRITER) == ["writer"]
    assert messages(vm, "-s seen", OUTSIDER) == []


def test_groups_are_those_of_the_process_and_not_of_the_user_database(vm: Machine) -> None:
    granted = "setpriv --reuid outsider --regid outsider --groups inkwal,inkwal-read"
    primary = "setpriv --reuid outsider --regid inkwal --clear-groups"
    dropped = "setpriv --reuid writer --regid writer --clear-groups"
    # More groups than fit a first guess at the kernel's answer, with the one that counts last.
    crowded = "setpriv --reuid outsider --regid outsider --groups $(seq -s, 100 400),$gid"
    vm.sh(f"""
        gid=$(getent group inkwal | cut -d: -f3)
        inkwal append -s groups root
        {granted} inkwal append -s groups granted
        {primary} inkwal append -s groups primary
        {crowded} inkwal append -s groups crowded
    """)
    vm.expect(DENIED, f"{dropped} inkwal append -s groups dropped")
    assert messages(vm, "-s groups", granted) == ["root", "granted", "primary", "crowded"]


def test_only_root_and_the_daemons_user_rotate_and_vacuum(vm: Machine) -> None:
    for command in ("inkwal rotate", "inkwal vacuum --size 1TiB"):
        for stranger in (WRITER, READER):
            vm.expect(DENIED, f"{stranger} {command}")
        vm.sh(f"{command}; {as_user('inkwal')} {command}")


def test_the_groups_get_no_access_to_the_files(vm: Machine) -> None:
    for path in (JOURNAL, IDENTITY):
        vm.sh(f"test -e {path}")
        for member in (WRITER, READER):
            vm.expect(1, f"{member} test -r {path}")


def test_a_streams_rules_replace_the_general_ones(
    vm: Machine, configure: Callable[[str], None]
) -> None:
    configure('[access.streams.payments]\nappend = ["outsider"]\nread = ["@rival"]\n')
    vm.sh(f"{OUTSIDER} inkwal append -s payments paid; {WRITER} inkwal append -s orders sent")
    vm.expect(DENIED, f"{WRITER} inkwal append -s payments forged")
    vm.expect(DENIED, f"{OUTSIDER} inkwal append -s orders forged")
    both = "-s payments -s orders"
    assert messages(vm, both, RIVAL) == ["paid"]
    assert messages(vm, both, READER) == ["sent"]
    assert messages(vm, both) == ["paid", "sent"]


def test_no_filter_listing_or_error_gives_away_anothers_event(vm: Machine) -> None:
    vm.sh(f"""
        {RIVAL} inkwal append -s mine own
        systemd-run --quiet --wait --unit secret --uid writer inkwal append \
            -s secret --id secret -t secret --field SECRET_NAME=secret secret
        {WRITER} inkwal put -s secret secret '{{"secret": 1}}'
        {WRITER} inkwal --consumer secret >/dev/null
    """)
    cursor = events(vm, "-s secret MESSAGE=secret")[0]["__CURSOR"]
    listings = f"""
        for field in MESSAGE _STREAM _UID _SYSTEMD_UNIT SYSLOG_IDENTIFIER; do inkwal -F $field; done
        inkwal -N
        inkwal status
        inkwal status -o json
        inkwal status -o prometheus
        inkwal -s _journal -o json
        inkwal --cursor '{cursor}' -o json
    """
    vm.put("/run/listings", listings.encode())
    assert "SECRET_NAME" in vm.sh(f"{READER} sh -e /run/listings")
    told = vm.sh(f"{RIVAL} sh -e /run/listings 2>&1")
    assert "own" in told.splitlines()
    assert "secret" not in told.lower()
    assert vm.sh(f"{RIVAL} inkwal -F _UID") == vm.sh("id -u rival")

    # A right guess must look just like a wrong one.
    guesses = """
        for question in "-s $1" "-t $1" "-u $1" "-g $1" "MESSAGE=$1" "-r -n 1 SECRET_NAME=$1" \
            "get -s $1 $1" "state -s $1" "prove -s $1"; do
            inkwal $question 2>&1
            echo "exit $?"
        done | sed "s/$1/GUESS/g"
    """
    vm.put("/run/guesses", guesses.encode())
    right, wrong = (f"sh /run/guesses {guess}" for guess in ("secret", "absent"))
    assert vm.sh(f"{RIVAL} {right}") == vm.sh(f"{RIVAL} {wrong}")
    assert vm.sh(f"{READER} {right}") != vm.sh(f"{RIVAL} {right}")
    # Nor does another's idempotency key conflict.
    vm.sh(f"{RIVAL} inkwal append -s secret --id secret other")
