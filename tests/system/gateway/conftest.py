import os
import shutil
import socket
import tempfile
from pathlib import Path

import pytest

from site_under_test import TOP, Site, recipe

CERTIFICATE = """
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=gateway \
        -addext subjectAltName=IP:127.0.0.1 -keyout gateway.key -out gateway.crt
    openssl rand -hex 32 >cluster.token
"""


@pytest.fixture
def site():
    is_private = [name for _, name in socket.if_nameindex()] == ["lo"] and not os.listdir("/run")
    assert is_private, "these tests need namespaces of their own: use tests/system/gateway/run"
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o755)
        made = Site(Path(folder))
        yield made
        made.stop()
    for name in os.listdir("/run"):
        shutil.rmtree(f"/run/{name}", ignore_errors=True)
        Path("/run", name).unlink(missing_ok=True)


@pytest.fixture
def packaged(site):
    """The packaged listeners, and the guide's listener for TCP."""
    listeners = (TOP / "packaging/gateway.toml").read_text() + recipe("Over the network", "toml")
    (site.folder / "gateway.toml").write_text(listeners)
    site.sh(CERTIFICATE)
    site.daemon = site.start_daemon()
    site.start_gateway("--config gateway.toml --metrics-file metrics")
    return site
