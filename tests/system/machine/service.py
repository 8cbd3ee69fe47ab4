"""What the tests ask of the installed service."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import Any

from machine import Machine

TOP = Path(__file__).resolve().parents[3]
CONFIG = "/etc/inkwal/inkwald.toml"
IDENTITY = "/etc/inkwal/identity"
JOURNAL = "/var/lib/inkwal"


def as_user(name: str) -> str:
    """The start of a command that runs as this user, with their groups."""
    return f"setpriv --reuid {name} --regid {name} --init-groups"


def events(vm: Machine, arguments: str, prefix: str = "") -> list[dict[str, Any]]:
    return [json.loads(line) for line in vm.sh(f"{prefix} inkwal -o json {arguments}").splitlines()]


def messages(vm: Machine, arguments: str, prefix: str = "") -> list[str]:
    return vm.sh(f"{prefix} inkwal -o cat {arguments}").splitlines()


def status(vm: Machine, prefix: str = "") -> Any:
    return json.loads(vm.sh(f"{prefix} inkwal status -o json"))


def unit(vm: Machine, name: str = "inkwald.service") -> dict[str, str]:
    wanted = "ActiveState,ExecMainStatus,InvocationID,MainPID,NRestarts,StatusText,UnitFileState"
    lines = vm.sh(f"systemctl show --property {wanted} '{name}'").splitlines()
    return dict(line.split("=", 1) for line in lines)


def reload(vm: Machine) -> None:
    """Returns once the daemon has logged what it made of the file."""
    vm.sh("""
        count() { journalctl --quiet --identifier inkwald --grep reload | wc -l || true; }
        before=$(count)
        systemctl reload inkwald
        until (($(count) > before)); do sleep 0.2; done
    """)


def reset_installation(vm: Machine) -> None:
    """Leaves no package, journal or identity."""
    vm.sh(f"""
        if [ -e /usr/share/licenses/inkwal ]; then rpm --erase inkwal; fi
        dpkg --purge inkwal
        rm -rf /etc/inkwal {JOURNAL}
    """)


def documented(name: str, heading: str, language: str = "sh") -> str:
    """The first example in this language under this heading of a page of the guide."""
    page = (TOP / f"docs/guide/{name}.md").read_text()
    example = rf"^#+ {heading}\n.*?^```{language}\n(.*?)^```"
    found = re.search(example, page, re.MULTILINE | re.DOTALL)
    assert found, f"docs/guide/{name}.md has no example under '{heading}'"
    return found[1]
