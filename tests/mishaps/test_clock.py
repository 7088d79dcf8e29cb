"""The host's clock jumps a day ahead and is put right. libfaketime moves it for the service."""

import shutil
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from tests.support.peers import eventually

LIBRARY = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None)
pytestmark = pytest.mark.skipif(
    not (LIBRARY and shutil.which("faketime")), reason="needs Debian's package faketime"
)


@pytest.fixture
def host(spawn, sqlite_url, tmp_path, monkeypatch):
    """A service that iterates every 1.2 s, with an open request, and `set_clock(hours ahead)`."""
    offset = tmp_path / "offset"

    def set_clock(hours):
        (tmp_path / "next").write_text(f"+{hours}h")
        (tmp_path / "next").replace(offset)

    set_clock(0)
    faked = {"LD_PRELOAD": LIBRARY, "FAKETIME_TIMESTAMP_FILE": offset, "DONT_FAKE_MONOTONIC": 1}
    with monkeypatch.context() as patch:
        for name, value in (faked | {"FAKETIME_CACHE_DURATION": 1}).items():
            patch.setenv(name, str(value))
        operator = spawn(sqlite_url, test_clock=None, iteration_minutes=0.02)
    operator.set_clock = set_clock
    end = datetime.now(UTC) + timedelta(hours=5)
    operator.request = operator.submit(window={"end": end.isoformat()})
    return operator


def metric(operator, name):
    page = operator.http.get("/metrics", headers={"Authorization": f"Bearer {operator.key}"}).text
    [line] = [each for each in page.splitlines() if each.startswith(f"skymuster_{name} ")]
    return float(line.split()[1])


def iterates_on_time(operator):
    since = datetime.now(UTC)

    def latest():
        records = operator.get("/iterations")["items"]
        return datetime.fromisoformat(records[0]["slot"]) if records else since

    return eventually(lambda: since < latest() < since + timedelta(minutes=5))


def test_a_jump_under_a_running_service_expires_nothing_and_raises_an_alert(host):
    iterates_on_time(host)
    assert metric(host, "clock_jumped") == 0
    host.set_clock(24)
    eventually(lambda: "nothing is planned or expired" in host.log_path.read_text())
    assert "jumped 24.0 h ahead" in host.http.get("/readyz").json()["detail"]
    assert (metric(host, "clock_jumped"), host.status(host.request)) == (1, "queued")
    host.set_clock(0)
    iterates_on_time(host)
    assert host.http.get("/readyz").status_code == 200
    assert [each["event"] for each in host.all(f"/requests/{host.request}/statuses")] == [
        "submitted"
    ]
    assert metric(host, "clock_jumped") == 1


def test_what_a_believed_jump_expired_is_opened_again(host):
    host.kill()
    host.set_clock(24)
    host.start()
    eventually(lambda: host.status(host.request) == "expired")
    eventually(
        lambda: host.get("/iterations")["items"][:1] and metric(host, "iteration_age_seconds") < 60
    )
    host.kill()
    host.set_clock(0)
    host.start()
    iterates_on_time(host)
    assert (metric(host, "clock_jumped"), host.status(host.request)) == (1, "queued")
    [noted] = [each for each in host.all("/audit") if each["action"] == "clock.went_back"]
    assert noted["detail"] == {"reopened": 1}
