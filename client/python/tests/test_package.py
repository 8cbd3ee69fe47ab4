"""The installed wheel is what the manual says it is."""

import sys
from importlib import metadata
from pathlib import Path

import pytest
import schema
from daemon import Daemon

import inkwal


def test_the_wheel_is_installed_typed_and_needs_nothing(daemon: Daemon) -> None:
    folder = Path(inkwal.__file__).parent
    assert folder.is_relative_to(sys.prefix)
    assert (folder / "py.typed").exists()
    assert not metadata.requires("inkwal")
    assert daemon.inkwal("--version").split()[-1] == metadata.version("inkwal")


@pytest.mark.parametrize("page", ["docs/guide/python.md", "client/python/README.md"])
def test_the_examples_run(daemon: Daemon, page: str) -> None:
    exec("\n".join(schema.blocks((schema.ROOT / page).read_text(), "python")), {})  # noqa: S102
    assert daemon.messages()[0] == "order paid"
