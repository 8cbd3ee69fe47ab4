"""Several users on one gateway: what each may do, and that none can crowd out another."""

import contextlib
import gzip
import re
import socket
from pathlib import Path

import pytest

from site_under_test import wait_for

LISTENERS = "--mode 0666 --syslog /run/g/syslog --lines /run/g/lines --http /run/g/http"


def as_user(uid, groups="--clear-groups"):
    return f"setpriv --reuid {uid} --regid {uid} {groups}"


def post(site, uid, stream, *, flags="", groups="--clear-groups"):
    curl = f"curl -s -o /dev/null -w '%{{http_code}}' --unix-socket /run/g/http -d paid {flags}"
    return site.sh(f"{as_user(uid, groups)} {curl} localhost/v1/streams/{stream}/events")


def start_unprivileged(site, flags, prefix=""):
    site.sh('install -d -o 2000 /run/g; install -Dt /run/bin "$(which inkwal-gateway)"')
    prefix = f"{prefix} {as_user(2000)} env PATH=/run/bin"
    return site.start_gateway(f"{LISTENERS} --metrics-file /run/g/metrics {flags}", prefix)


def test_only_a_relay_is_believed_and_its_messages_wait_until_it_is_one(site):
    daemon = site.start_daemon("access = { append = [2000] }")
    start_unprivileged(site, "-s audit")
    assert post(site, 2001, "audit") == "403"
    site.sh("logger -u /run/g/syslog waited")
    wait_for(lambda: "access.relay" in site.sh("cat gateway.log"))
    assert site.sh("inkwal -o cat") == ""
    (site.folder / "inkwald.toml").write_text("access = { append = [2000], relay = [2000] }")
    daemon.send_signal(1)
    assert [event["MESSAGE"] for event in site.events("")] == ["waited"]


def test_a_streams_own_rule_holds_for_the_sender_too(site):
    site.start_daemon("""[access]
        append = [2000]
        relay = [2000]
        streams.payments.append = [2000, 2001, "@3000"]
    """)
    start_unprivileged(site, "-s payments -s open")
    assert [post(site, uid, "payments") for uid in (2001, 2002)] == ["200", "403"]
    assert post(site, 2002, "payments", groups="--groups 3000") == "200"
    assert post(site, 2002, "open") == "200"
    for uid in (2002, 2001):
        site.sh(f"{as_user(uid)} logger -u /run/g/syslog from {uid}")
    assert [event["MESSAGE"] for event in site.events("_TRANSPORT=syslog")] == ["from 2001"]
    refused = r'refused_total\{kind="syslog".* 1\n'
    wait_for(lambda: re.search(refused, Path("/run/g/metrics").read_text()))


def test_one_senders_key_means_nothing_to_another(site):
    site.start_daemon("access = { append = [2000], relay = [2000] }")
    start_unprivileged(site, "-s audit")
    for uid in (2001, 2002, 2001):
        assert post(site, uid, "audit", flags="-H 'Idempotency-Key: 1'") == "200"
    assert [event["_RELAYED_UID"] for event in site.events("")] == ["2001", "2002"]


def request(body, announced=None, headers=""):
    length = f"Content-Length: {announced or len(body)}"
    return f"POST /v1/streams/audit/events HTTP/1.1\r\n{headers}{length}\r\n\r\n".encode() + body


GZIP = "Content-Encoding: gzip\r\n"
FLOODS = {
    "idle connections": ("http", 1200, b""),
    "unfinished bodies": ("http", 100, request(b"x" * (7 << 20), 8 << 20)),
    "bodies that unpack to much": ("http", 100, request(gzip.compress(b"x" * 2**26), None, GZIP)),
    "tiny events": ("http", 100, request(gzip.compress(b"x\n" * 2**22), None, GZIP)),
    "deep nesting": ("http", 20, request(b'{"a":' + b"[" * (7 << 20))),
    "unfinished lines": ("lines", 400, b"x" * 1_000_000),
}


@pytest.mark.parametrize("flood", FLOODS)
def test_a_flood_under_a_memory_cap_does_not_keep_another_sender_out(site, flood):
    site.start_daemon("access = { append = [2000], relay = [2000] }")
    gateway = start_unprivileged(site, "-s audit", f"prlimit --data={192 << 20}")
    listener, count, payload = FLOODS[flood]
    with contextlib.ExitStack() as stack:
        for _ in range(count):
            connection = stack.enter_context(socket.socket(socket.AF_UNIX))
            connection.connect(f"/run/g/{listener}")
            connection.settimeout(0.01 if listener == "lines" else 5)
            with contextlib.suppress(OSError):
                connection.sendall(payload)
        assert post(site, 2001, "audit") == "200"
        line = (
            "import socket as s; c = s.socket(s.AF_UNIX); c.connect('/run/g/lines'); c.send(b'y')"
        )
        site.sh(f'{as_user(2001)} /usr/bin/python3 -c "{line}"')
        assert len(site.events("_RELAYED_UID=2001", 2)) == 2
        peak = re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{gateway.pid}/status").read_text())
        assert int(peak[1]) < 128 << 10
