"""Keys and secrets, and what `skymuster serve` says when it starts, runs or cannot."""

import json
import os
import re
import socket
from contextlib import closing
from datetime import datetime, timedelta
from pathlib import Path

import pytest
from sqlalchemy import select
from standardwebhooks import Webhook, WebhookVerificationError

from app import wiring
from app.cli import logs
from app.cli.main import main
from app.domain.errors import Invalid
from app.service.config import Config
from app.service.runner import prepare
from app.store.tables import metadata
from tests.promises.sample_calls import ROUTES, sample
from tests.support.peers import eventually
from tests.support.service import OPERATOR_KEY, Api, request_body
from tests.support.shared import run


def start_up(url, **settings):
    """Prepare the database as a start does. Returns the operator's key, if one was made."""
    service = wiring.build(Config(database_url=url, **settings))
    with closing(service.database):
        return prepare(service)


def test_keys_are_stored_only_as_digests_and_end_when_revoked(operator):
    user, crew, spare = operator.user(), operator.planner(), operator.user()
    request = user.submit()
    with operator.service.database.read() as db:
        stored = repr([db.execute(select(table)).all() for table in metadata.sorted_tables])
    assert user.id in stored
    assert [each for each in (user, crew, operator) if each.key[4:] in stored] == []

    for _ in range(2):
        operator.call("DELETE", f"/keys/{user.id}", expect=204)
    user.get("/requests", 401)
    assert (spare.status(request), spare.secret) == ("queued", user.secret)
    assert [each["id"] for each in operator.all("/keys", status="revoked")] == [user.id]
    listed = operator.all("/keys")
    assert [each["name"] for each in listed] == ["operator", "crew", "desk"]
    operator.call("DELETE", f"/keys/{listed[0]['id']}", expect=409)
    operator.call("DELETE", "/keys/nothing", expect=404)
    operator.post("/keys", {"role": "planner", "name": "nobody"}, 422)


def test_a_revocation_holds_at_once_on_every_replica(serve, database_url):
    first, second = serve(database_url), serve(database_url)
    user = first.user()
    elsewhere = Api(second.http, user.key)
    elsewhere.get("/requests", 200)
    first.call("DELETE", f"/keys/{user.id}")
    elsewhere.get("/requests", 401)


def test_an_operator_key_is_made_only_while_there_is_none(serve, database_url):
    made = start_up(database_url)
    assert start_up(database_url) is None
    operator = Api(serve(database_url, operator_key=None).http, made)
    [key] = operator.all("/keys")
    operator.call("DELETE", f"/keys/{key['id']}")
    operator.get("/keys", 401)
    Api(operator.http, start_up(database_url)).get("/keys", 200)


def test_changing_the_setting_revokes_the_key_that_it_held(serve, database_url):
    made = start_up(database_url)
    start_up(database_url, operator_key=made)
    operator = serve(database_url)
    Api(operator.http, made).get("/keys", 401)

    user = operator.user()
    with pytest.raises(Invalid, match="SKYMUSTER_OPERATOR_KEY: is already the key of a user"):
        start_up(database_url, operator_key=user.key)
    operator.get("/keys", 200)
    user.get("/keys", 403)


def signed_by(call, *secrets):
    def verifies(secret):
        try:
            return bool(Webhook(secret).verify(call.body, call.headers))
        except WebhookVerificationError:
            return False

    return [verifies(secret) for secret in secrets]


@pytest.mark.parametrize("holder", ["/planners/crew", "/accounts/desk"])
def test_a_secret_is_rotated_with_an_overlap(operator, peer, holder):
    inbox = peer()
    crew, user = operator.planner(url=inbox.url), operator.user()
    first, other = (crew.secret, user.secret)[:: 1 if holder == "/planners/crew" else -1]

    def message():
        if holder == "/planners/crew":
            operator.post("/planners/crew/test")
        else:
            user.post(f"/requests/{user.submit(callback_url=inbox.url)}/cancel")
            operator.move()
        return inbox.received.pop()

    assert signed_by(message(), first, other) == [True, False]
    rotated = operator.post(f"{holder}/secret")
    left = datetime.fromisoformat(rotated["old_secret_until"]) - operator.service.real_now()
    assert timedelta(hours=23) < left <= timedelta(hours=24)
    second = rotated["webhook_secret"]
    assert signed_by(message(), first, second) == [True, True]
    third = operator.post(f"{holder}/secret", {"overlap_s": 0})["webhook_secret"]
    assert signed_by(message(), first, second, third) == [False, False, True]
    operator.post(f"{holder}-unknown/secret", expect=404)


def test_a_real_process_logs_json_and_lets_no_secret_out(spawn, cluster, peer):
    url = cluster.new_database().replace("test@", "test:HUSH-password@")
    failing = peer(lambda *_: 500)
    forecast = {"forecast_url": f"{failing.url}?HUSH", "forecast_key": "HUSH-forecast"}
    operator = spawn(url, log_level="debug", **forecast)
    crew = operator.planner(url=f"{failing.url}/HUSH?token=HUSH")
    operator.planner("finding", finder_url=f"{failing.url}?HUSH")
    user = operator.user()
    user.submit(hours=2, callback_url=f"{failing.url}/HUSH?token=HUSH")
    operator.move(1)
    operator.post("/planners/crew/test")
    operator.patch("/planners/crew", {"adapter": {"url": f"{failing.url}?HUSH-2"}})
    secrets = ["HUSH", OPERATOR_KEY, crew.key, crew.secret, user.key, user.secret]
    secrets += [operator.post("/planners/crew/secret")["webhook_secret"]]
    refused = [
        user.raw("POST", "/requests", request_body(callback_url="http://a:HUSH@127.0.0.1/")),
        user.raw("GET", f"/requests/{user.key}?key={user.key}"),
        user.raw("GET", f"/{user.key}"),
        Api(operator.http, "HUSH-wrong-key").raw("GET", "/requests"),
    ]
    named = user.raw("GET", "/requests", headers={"X-Request-Id": "ours-1"})
    unnamed = user.raw("GET", "/budget", headers={"X-Request-Id": 'not "usable"'})

    # A planner's and a request's own descriptions hold their URLs, for those who set them.
    lists = [r for r in ROUTES if r.startswith("GET") and "{" not in r]
    shown = {
        route: sample(route, None, None).send(operator.http, operator.key).text for route in lists
    }
    own = {route for route, text in shown.items() if "HUSH" in text}
    requests = {"GET /v1/requests", "GET /v1/requests/export", "GET /stapi/orders"}
    assert own == {"GET /v1/planners", *requests}
    assert "answered 500" in shown["GET /v1/deliveries"]
    assert [each for each in secrets[1:] if each in repr(shown)] == []
    assert [each for each in secrets if each in repr([r.text for r in refused])] == []

    operator.process.terminate()
    assert operator.process.wait(60) == 0
    log = operator.log_path.read_text()
    assert [each for each in secrets if each in log] == []
    lines = [json.loads(line) for line in log.splitlines()]
    assert all(line.keys() >= {"time", "level", "message"} for line in lines)
    assert "delivery failed: answered 500" in {line["message"] for line in lines}
    calls = {line["request_id"]: line for line in lines if line["message"] == "call"}
    assert named.headers["x-request-id"] == "ours-1"
    for answer, route in [(named, "/v1/requests"), (unnamed, "/v1/budget")]:
        line = calls[answer.headers["x-request-id"]]
        assert (line["route"], line["status"], line["key_id"]) == (
            route,
            answer.status_code,
            user.id,
        )
    assert unnamed.headers["x-request-id"].startswith("call_")
    assert any(
        line["request_id"] in calls for line in lines if line["message"] == "iteration finished"
    )


def test_the_first_start_shows_the_key_once_and_keeps_its_file_private(spawn, sqlite_url):
    process = spawn(sqlite_url, operator_key=None)
    [key] = re.findall(r"Operator key, shown this once: (\S+)", process.log_path.read_text())
    assert start_up(sqlite_url) is None
    Api(process.http, key).get("/keys", 200)
    eventually(lambda: "/v1/keys" in process.log_path.read_text())
    assert process.log_path.read_text().count("sky_") == 1
    files = list(Path(sqlite_url.removeprefix("sqlite:///")).parent.glob("test.db*"))
    assert {file.stat().st_mode & 0o777 for file in files} == {0o600}


def test_bad_settings_stop_the_command_with_one_line(sqlite_url):
    env = {k: v for k, v in os.environ.items() if not k.startswith("SKYMUSTER_")}
    given = {"DATABASE_URL": sqlite_url, "MARGIN_S": "soon", "OPERATOR_KEY": "HUSH HUSH"}
    done = run("serve", "--port", 0, env=env | {f"SKYMUSTER_{k}": v for k, v in given.items()})
    assert (done.returncode, done.stdout) == (1, "")
    assert re.fullmatch("Error: SKYMUSTER_OPERATOR_KEY: .*; SKYMUSTER_MARGIN_S: .*\n", done.stderr)
    assert "HUSH" not in done.stderr


def test_a_taken_port_or_an_unreachable_database_is_one_line_too(sqlite_url, monkeypatch):
    monkeypatch.setattr(logs, "configure", lambda level: None)

    def failed_start(port, url):
        monkeypatch.setenv("SKYMUSTER_DATABASE_URL", url)
        monkeypatch.setattr("sys.argv", ["skymuster", "serve", "--port", str(port)])
        with pytest.raises(SystemExit) as stop:
            main()
        [line] = stop.value.code.splitlines()
        return line

    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"cannot listen on 127.0.0.1 port {port}" in failed_start(port, sqlite_url)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        url = f"postgres://sky:HUSH@127.0.0.1:{deaf.getsockname()[1]}/sky?sslpassword=HUSH"
        line = failed_start(0, url)
    assert re.search("cannot use the database .*127.0.0.1.*refused", line)
    assert "HUSH" not in line


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("ITERATION_MINUTES", "0"),
        ("ITERATION_MINUTES", "nan"),
        ("MARGIN_S", "-1"),
        ("BUDGET", "NaN"),
        ("BUDGET", "1e999999999"),
        ("POLICY", "best"),
        ("CALLBACK_NETWORKS", "10.0.0.0/8, office"),
        ("TEST_CLOCK", "2027-01-01T00:00:00"),
        ("TEST_CLOCK", "9999-01-01T00:00:00Z"),
        ("FORECAST_URL", "weather"),
        ("LOG_LEVEL", "loud"),
        ("DASK_ADDRESS", "somewhere"),
    ],
)
def test_a_bad_setting_is_named(monkeypatch, name, value):
    monkeypatch.setenv(f"SKYMUSTER_{name}", value)
    with pytest.raises(Invalid, match=rf"^SKYMUSTER_{name}: [^\n]+$"):
        wiring.read_settings()


def test_a_database_that_cannot_be_used_is_explained(tmp_path, cluster):
    (tmp_path / "notes.txt").write_text("Not a database. " * 100)
    reasons = {
        f"sqlite:///{tmp_path}/notes.txt": "file is not a database",
        f"sqlite:///{tmp_path}": "unable to open",
        "sqlite://": "must be sqlite:///path",
        "mysql://sky:HUSH@database.invalid/sky": "must be sqlite:///path or postgresql",
        "postgresql://sky:HUSH@database.invalid:port/sky": "cannot be parsed",
        cluster.url("absent"): "does not exist",
        cluster.url("postgres?colour=HUSH"): "invalid connection option",
    }
    for url, reason in reasons.items():
        with pytest.raises(Invalid, match=rf"^[^\n]*{reason}[^\n]*$") as caught:
            start_up(url)
        assert "HUSH" not in str(caught.value)
