"""The audit corpus: nested events like those of an API's audit log, the same every time.

`python3 corpus.py COUNT` prints it as JSON Lines, at about 460 bytes an event.
"""

import json
import random
import sys
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

START = datetime(2026, 3, 1, tzinfo=UTC)
USERS = 5000
# Each choice stands with its weight.
VERBS = {"get": 60, "list": 20, "update": 10, "create": 5, "delete": 5}
CODES = {200: 90.0, 201: 5.0, 403: 2.0, 404: 2.8, 500: 0.2}
LEVELS = {2: "info", 4: "warn", 5: "error"}
KINDS = ("accounts", "payouts", "contracts", "tickets", "tokens", "exports")
CLIENTS = (
    "portal/7.1 (linux; x86_64)",
    "ledger-sync/2.40.1",
    "Wget/1.21.3",
    "backoffice/11.0 (Chrome 141)",
)


def account(number: int) -> tuple[dict[str, object], dict[str, str]]:
    """Who a user is, and where they connect from."""
    name, groups = f"user{number}", ["staff", f"team{number % 12}"]
    if number % 97 == 0:
        groups.append("admins")
    return (
        {"name": name, "email": f"{name}@example.com", "groups": groups},
        {"ip": f"192.0.2.{1 + number % 250}", "agent": CLIENTS[number % len(CLIENTS)]},
    )


def audit_lines(count: int) -> Iterator[bytes]:
    """So many events, each one line of JSON. A few users cause most of them."""
    rng, elapsed_us = random.Random(18), 0
    accounts = [account(number) for number in range(USERS)]
    verbs = rng.choices(list(VERBS), list(VERBS.values()), k=count)
    codes = rng.choices(list(CODES), list(CODES.values()), k=count)
    encode = json.JSONEncoder(separators=(",", ":")).encode
    for verb, code in zip(verbs, codes, strict=True):
        elapsed_us += rng.randrange(500_000)
        number = int(rng.paretovariate(0.6)) % USERS
        user, source = accounts[number]
        tenant, kind, item = f"t{number % 40}", rng.choice(KINDS), str(rng.randrange(200_000))
        took_ms, size_bytes = round(rng.lognormvariate(2, 1), 2), rng.randrange(90_000)
        rule = f"role team{number % 12}-{verb} on {kind}"
        event = {
            "time": f"{START + timedelta(microseconds=elapsed_us):%Y-%m-%dT%H:%M:%S.%fZ}",
            "level": LEVELS[code // 100],
            "id": rng.randbytes(16).hex(),
            "verb": verb,
            "uri": f"/api/v1/tenants/{tenant}/{kind}/{item}",
            "user": user,
            "source": source,
            "object": {"kind": kind, "tenant": tenant, "name": item},
            "response": {"code": code, "ms": took_ms, "bytes": size_bytes},
            "decision": {"allowed": code != 403, "reason": rule},
        }
        yield encode(event).encode() + b"\n"


if __name__ == "__main__":
    sys.stdout.buffer.writelines(audit_lines(int(sys.argv[1])))
