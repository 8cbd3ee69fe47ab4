"""What the packages hold. These tests need no machine."""

from __future__ import annotations

import re
import subprocess
import tarfile
from pathlib import Path

import pytest

from service import TOP

PROGRAMS = ("inkwal", "inkwald", "inkwal-forward", "inkwal-gateway")


def output(*command: str | Path) -> str:
    done = subprocess.run(command, check=False, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def tree(packages: Path, tmp_path_factory: pytest.TempPathFactory) -> Path:
    folder = tmp_path_factory.mktemp("tree")
    output("dpkg-deb", "--extract", packages / "1.deb", folder)
    return folder


def test_lintian_finds_no_error(packages: Path) -> None:
    output("lintian", "--allow-root", "--fail-on", "error", (packages / "1.deb").resolve())


def test_rpmlint_finds_no_error(packages: Path) -> None:
    settings = TOP / "packaging/rpm/rpmlintrc"
    assert " 0 errors" in output("rpmlint", "--rpmlintrc", settings, (packages / "1.rpm").resolve())


def test_every_program_has_a_page_and_completions_in_both(packages: Path, tree: Path) -> None:
    in_rpm = output("rpm", "--query", "--list", "--package", packages / "1.rpm").split()
    for name in PROGRAMS:
        for path in (
            f"man/man1/{name}.1.gz",
            f"bash-completion/completions/{name}",
            f"fish/vendor_completions.d/{name}.fish",
            f"zsh/site-functions/_{name}",
        ):
            assert f"/usr/share/{path}" in in_rpm
            in_deb = path.replace("site-functions", "vendor-completions")
            assert (tree / "usr/share" / in_deb).stat().st_size > 0


def test_the_configuration_page_has_every_setting(tree: Path, tmp_path: Path) -> None:
    config = tmp_path / "unknown.toml"
    config.write_text("unknown = 1\n")
    command = [tree / "usr/bin/inkwald", "init", "--config", config, "--dir", tmp_path]
    refusal = subprocess.run(command, check=False, capture_output=True, text=True).stderr
    settings = re.findall(r"`(\w+)`", refusal.partition("expected one of")[2])
    assert "segment_size" in settings
    page = output("man", "--local-file", tree / "usr/share/man/man5/inkwald.toml.5.gz")
    assert set(settings) <= set(re.findall(r"^ +\[?(\w+)(?: =|[].])", page, re.MULTILINE))


def test_the_units_point_to_pages_that_exist(tree: Path) -> None:
    units = "".join(unit.read_text() for unit in (tree / "usr/lib/systemd/system").iterdir())
    pages = re.findall(r"man:(\S+)\((\d)\)", units)
    assert pages
    for name, section in pages:
        assert (tree / f"usr/share/man/man{section}/{name}.{section}.gz").exists()


def test_the_docs_name_the_glibc_that_is_needed(packages: Path) -> None:
    depends = output("dpkg-deb", "--field", packages / "1.deb", "Depends")
    needed = re.findall(r"libc6 \(>= ([\d.]+)\)", depends)
    assert f"glibc {needed[0]}" in (TOP / "docs/guide/install.md").read_text()


def test_every_crate_packs_for_publishing_with_its_licences(tmp_path: Path) -> None:
    crates = ["--manifest-path", TOP / "Cargo.toml", "--workspace", "--exclude", "inkwal-tests"]
    output("cargo", "package", *crates, "--allow-dirty", "--no-verify", "--target-dir", tmp_path)
    archives = list(tmp_path.glob("package/*.crate"))
    assert archives
    for archive in archives:
        with tarfile.open(archive) as crate:
            files = {Path(member.name).name for member in crate if member.isfile()}
        assert files >= {"LICENSE-APACHE", "LICENSE-MIT", "README.md"}, archive.name
