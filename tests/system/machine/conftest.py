"""One machine serves every test, since a boot under emulation is slow. Each test leaves it fit
for any other."""

from __future__ import annotations

import os
import subprocess
from collections.abc import Callable, Iterator
from pathlib import Path

import pytest

from machine import Machine
from service import CONFIG, TOP, reload, reset_installation

USERS = """
u writer -
u rival -
u reader -
u outsider -
m writer inkwal
m rival inkwal
m reader inkwal-read
"""


def released_deb(folder: Path) -> Path:
    """Packages release 0.1.0 with its own script."""
    built = subprocess.check_output([TOP / "tests/system/build-release"], text=True)
    source, binaries = map(Path, built.splitlines())
    programs = [binaries / name for name in ("inkwal", "inkwald", "inkwal-forward")]
    subprocess.run(["install", "--strip", "-D", "-t", folder / "bin", *programs], check=True)
    options = ["--binaries", folder / "bin", "--out", folder]
    # The unpacked source has no git history to take a maintainer from.
    environment = {**os.environ, "PACKAGER": "inkwal <root@localhost>"}
    subprocess.run([source / "packaging/build", *options], env=environment, check=True)
    return next(folder.glob("*.deb"))


@pytest.fixture(scope="session")
def packages(tmp_path_factory: pytest.TempPathFactory) -> Path:
    """A folder with 1.deb and 1.rpm, 2.deb and 2.rpm to upgrade to, and release.deb to start from."""
    folder = tmp_path_factory.mktemp("packages")
    (folder / "release.deb").symlink_to(released_deb(tmp_path_factory.mktemp("release")))
    for revision in ("1", "2"):
        options = ["--binaries", os.environ["INKWAL_BIN_DIR"], "--revision", revision]
        built = subprocess.check_output([TOP / "packaging/build", *options, "--out", folder])
        for package in map(Path, built.decode().splitlines()):
            (folder / revision).with_suffix(package.suffix).symlink_to(package)
    return folder


@pytest.fixture(scope="session")
def machine(packages: Path, tmp_path_factory: pytest.TempPathFactory) -> Iterator[Machine]:
    image = TOP / os.environ.get("CARGO_TARGET_DIR", "target") / "machine-image"
    subprocess.run([Path(__file__).with_name("make-image"), image], check=True)
    machine = Machine(image, tmp_path_factory.mktemp("machine"))
    try:
        names = ("1.deb", "2.deb", "1.rpm", "2.rpm", "release.deb")
        machine.boot([packages / name for name in names])
        yield machine
    finally:
        machine.discard()


@pytest.fixture(autouse=True)
def console(request: pytest.FixtureRequest) -> Iterator[None]:
    """Has pytest show what the machine logged during a test that failed."""
    if "machine" not in request.fixturenames:
        yield
        return
    log = request.getfixturevalue("machine").console
    start = log.stat().st_size
    yield
    print(log.read_bytes()[start:].decode(errors="replace"))


@pytest.fixture
def vm(machine: Machine) -> Machine:
    """The machine with the .deb installed, its daemon running, and the users of USERS."""
    if machine.run("test -e /usr/share/doc/inkwal/copyright -a -e /run/inkwal/socket").code != 0:
        reset_installation(machine)
        machine.sh("dpkg --install /root/1.deb")
        machine.expect(0, "systemd-sysusers -", USERS.encode())
    return machine


@pytest.fixture
def configure(vm: Machine) -> Iterator[Callable[[str], None]]:
    """Adds lines to the packaged configuration and reloads, for the length of one test."""
    packaged = vm.sh(f"cat {CONFIG}") + "\n"

    def add(lines: str) -> None:
        vm.put(CONFIG, (packaged + lines).encode())
        reload(vm)

    yield add
    add("")
