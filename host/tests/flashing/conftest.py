from types import SimpleNamespace

import pytest

from psds.connection import ports
from psds.core.radio import RadioSettings
from psds.flashing import install, runtime


@pytest.fixture(autouse=True)
def attached(monkeypatch, tmp_path):
    """No test sees this machine's own ports, drives or cache, or the real server."""
    found = []
    monkeypatch.setattr(ports, "all_ports", lambda: list(found))
    monkeypatch.setattr(runtime, "_MOUNTS", (str(tmp_path / "media" / "*"),))
    monkeypatch.delenv("PSDS_PORT", raising=False)
    monkeypatch.setenv("PSDS_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("PSDS_MIRROR", "file:///nowhere")
    return found


@pytest.fixture
def flashed(monkeypatch):
    """The ports that went on to get the firmware."""
    urls = []

    def fake_install(url, *_):
        urls.append(url)
        info = SimpleNamespace(address=1, chip="dw1000", chip_id="0A", radio=RadioSettings(), tx_power_db=0.0)
        return install.Flashed(info)

    monkeypatch.setattr(install, "flash", fake_install)
    return urls
