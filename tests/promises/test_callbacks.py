"""Callbacks cannot be aimed inward.

Addresses off loopback meet only `may_call`. Every resolver here yields only the addresses of
servers that the test started, of which the allowed one stands in for the internet.
"""

import json
import socket
import ssl
import threading
from collections import Counter
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer
from ipaddress import IPv6Address, ip_address, ip_network
from itertools import chain, repeat
from random import Random
from types import SimpleNamespace

import pytest

from app.adapters.addresses import may_call
from tests.promises.sample_calls import shared_service
from tests.support.peers import Peer, eventually
from tests.support.scale import DATABASES, LONG
from tests.support.service import at, request_body
from tests.support.tls import certificate_for

OUTSIDE, INSIDE = ip_address("127.0.0.1"), ip_address("127.0.0.2")
INWARD = """
    0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 169.254.0.0/16 172.16.0.0/12 192.0.0.0/24
    192.0.2.0/24 192.168.0.0/16 198.18.0.0/15 198.51.100.0/24 203.0.113.0/24 224.0.0.0/4
    240.0.0.0/4 ::/96 ::ffff:0:0:0/96 64:ff9b:1::/48 100::/64 2001::/32 2001:db8::/32 2002::/16
    3fff::/20 fc00::/7 fe80::/10 fec0::/10 ff00::/8"""
tried = Counter()


@pytest.fixture(scope="module", autouse=True)
def counts():
    yield
    print("\nproof: callbacks: " + ", ".join(f"{n:,} {kind}" for kind, n in tried.items()))


@pytest.fixture(autouse=True)
def patient_lookups(monkeypatch):
    """A name that is slow to resolve is taken, so a loaded machine must not make one slow."""
    monkeypatch.setattr("app.adapters.outbound._LOOKUP_S", 100)


def disguises(address):
    """The address, and the IPv6 addresses that lead to it."""
    if address.version == 6:
        return [address]
    six_to_four = IPv6Address(0x2002 << 112 | int(address) << 80 | 1)
    return [address, *(IPv6Address(f"{p}{address}") for p in ("::ffff:", "64:ff9b::")), six_to_four]


@pytest.mark.parametrize("network", INWARD.split())
def test_no_inward_address_may_be_called_in_any_disguise(network):
    network, draw = ip_network(network), Random(network)
    picks = [draw.randrange(network.num_addresses) for _ in range(5_000 if LONG else 50)]
    addresses = [each for n in (0, -1, *picks) for each in disguises(network[n])]
    assert [each for each in addresses if may_call(each, [])] == []
    tried["inward addresses refused"] += len(addresses)


def test_public_addresses_and_allowed_networks_may_be_called():
    edges = ["9.255.255.255", "11.0.0.0", "100.128.0.0", "172.32.0.0", "2a00::1"]
    edges += ["::ffff:11.0.0.0", "64:ff9b::11.0.0.0"]
    assert [each for each in edges if not may_call(ip_address(each), [])] == []
    allowed = [ip_network("10.1.0.0/16"), ip_network("fd00:1::/32")]
    near = ["10.1.2.3", "::ffff:10.1.2.3", "fd00:1::9", "10.2.0.0", "fd00:2::9"]
    assert [may_call(ip_address(each), allowed) for each in near] == [True] * 3 + [False] * 2


class Names:
    """A resolver. Each name gives its answers in turn, and then the last one for good."""

    def __init__(self):
        self._answers, self.asked = {}, Counter()

    def point(self, name, *answers):
        assert {each for answer in answers for each in answer} <= {OUTSIDE, INSIDE}
        self._answers[name], self.asked[name] = chain(answers, repeat(answers[-1])), 0

    def __call__(self, host):
        self.asked[host] += 1
        if host not in self._answers:
            raise OSError("no such host")
        return next(self._answers[host])


class Tripwire:
    """Listens at the inside address, and counts whoever connects."""

    def __init__(self, port):
        try:
            self._socket = socket.create_server((str(INSIDE), port))
        except OSError:
            pytest.skip(f"needs {INSIDE} on the loopback interface")
        self._socket.settimeout(0.05)
        self.connections, self._open = 0, True
        self._thread = threading.Thread(target=self._listen)
        self._thread.start()

    def _listen(self):
        while self._open:
            try:
                connection, _ = self._socket.accept()
            except TimeoutError:
                continue
            self.connections += 1
            connection.close()

    def close(self):
        self._open = False
        self._thread.join()
        self._socket.close()


@pytest.fixture(scope="module", params=DATABASES if LONG else ["sqlite"])
def service(request):
    names = Names()
    with shared_service(request, resolve=names) as operator:
        operator.names = names
        yield operator


@pytest.fixture
def world(service, request):
    """An account of its own, and a server at each address, on the same port."""
    with closing(Peer()) as outside, closing(Tripwire(outside.port)) as inside:
        account = request.node.name
        yield SimpleNamespace(
            operator=service,
            names=service.names,
            account=account,
            user=service.user(account),
            outside=outside,
            inside=inside,
            url=lambda host: f"http://{host}:{outside.port}/hook",
        )
        assert inside.connections == 0


def deliver(operator, user, request):
    """Cancel the request, and return the delivery of that news once it has been tried."""
    user.post(f"/requests/{request}/cancel")
    operator.move()
    tried["deliveries watched"] += 1
    return operator.get("/deliveries", limit=1)["items"][0]


SPELLINGS = [
    *["inside.test", "INSIDE.test", "mixed.test", "mixed-too.test", "straße.test"],
    *[str(INSIDE), "127.2", "0x7f.2", "0177.0.0.2", str(int(INSIDE)), "127。0。0。2"],
    *[f"[::ffff:{INSIDE}]", "[::ffff:7f00:2]", f"[64:ff9b::{INSIDE}]", "[::1]", "[::1%25lo]"],
    *["outside.test@inside.test", "inside.test#@outside.test", "outside.test\\@inside.test"],
]


@pytest.mark.parametrize("way", ["submit", "feasibility", "update", "json", "csv"])
def test_an_inward_callback_is_refused_on_every_way_in(world, way):
    user = world.user
    world.names.point("outside.test", [OUTSIDE])
    world.names.point("inside.test", [INSIDE])
    world.names.point("xn--strae-oqa.test", [INSIDE])
    world.names.point("mixed.test", [OUTSIDE, INSIDE])
    world.names.point("mixed-too.test", [INSIDE, OUTSIDE])
    request = user.submit()

    def offer(url):
        body = request_body(callback_url=url)
        if way == "update":
            return user.raw("PATCH", f"/requests/{request}", {"callback_url": url})
        if way in ("submit", "feasibility"):
            return user.raw("POST", "/requests" if way == "submit" else "/feasibility", body)
        rows = f"lat,lon,end,callback_url\n52,4,{at(9)},{url}"
        content = rows if way == "csv" else json.dumps([body])
        return user.raw("POST", "/requests/import", content=content)

    for url in [*map(world.url, SPELLINGS), "file:///hook", "ftp://outside.test/", "//inside.test"]:
        answer = offer(url)
        assert answer.status_code == 422, url
        assert [each["pointer"] for each in answer.json()["errors"]] == ["#/callback_url"], url
        tried["inward URLs refused"] += 1
    assert [each["callback_url"] for each in user.all("/requests")] == [None]
    assert offer(world.url("outside.test")).is_success


def test_an_import_that_skips_bad_rows_skips_the_inward_ones(world):
    world.names.point("outside.test", [OUTSIDE])
    rows = [request_body(callback_url=world.url(host)) for host in (INSIDE, "outside.test")]
    made = world.user.post("/requests/import?skip_invalid=true", rows)
    assert (made["created"], [each["row"] for each in made["errors"]]) == (1, [1])
    assert [r["callback_url"] for r in world.user.all("/requests")] == [world.url("outside.test")]


@pytest.mark.parametrize("first", [[OUTSIDE], None], ids=["outside", "unknown"])
@pytest.mark.parametrize("then", [[INSIDE], [OUTSIDE, INSIDE], [INSIDE, OUTSIDE]], ids=str)
def test_a_name_that_turns_inward_after_submission_is_not_called(world, first, then):
    host = f"turning-{len(world.names.asked)}.test"
    if first:
        world.names.point(host, first)
    request = world.user.submit(callback_url=world.url(host))
    world.names.point(host, then)
    delivery = deliver(world.operator, world.user, request)
    assert (delivery["status"], world.outside.received) == ("pending", [])
    assert "private" in delivery["last_error"]

    world.names.point(host, [OUTSIDE])
    world.operator.post(f"/deliveries/{delivery['id']}/replay")
    world.operator.move()
    assert [each.id for each in world.outside.received] == [delivery["id"]]


def test_the_address_that_was_checked_is_the_one_that_is_called(world):
    for _ in range(100 if LONG else 2):
        world.names.point("rebinding.test", [OUTSIDE], [OUTSIDE], [INSIDE])
        request = world.user.submit(callback_url=world.url("rebinding.test"))
        assert deliver(world.operator, world.user, request)["status"] == "delivered"
        assert world.names.asked["rebinding.test"] == 2
    hosts = {each.headers["host"] for each in world.outside.received}
    assert hosts == {f"rebinding.test:{world.outside.port}"}


def test_each_retry_is_checked_again(world):
    world.outside.behave = lambda *_: 500
    world.names.point("retried.test", [OUTSIDE], [OUTSIDE], [INSIDE])
    request = world.user.submit(callback_url=world.url("retried.test"))
    delivery = deliver(world.operator, world.user, request)
    world.operator.post(f"/deliveries/{delivery['id']}/replay")
    world.operator.move()
    [again] = world.operator.get("/deliveries", limit=1)["items"]
    assert (again["attempts"], len(world.outside.received)) == (2, 1)
    assert "private" in again["last_error"]


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
def test_a_redirect_is_not_followed(world, status):
    world.outside.behave = lambda *_: (status, {"Location": world.url(INSIDE)})
    world.names.point("outside.test", [OUTSIDE])
    request = world.user.submit(callback_url=world.url("outside.test"))
    delivery = deliver(world.operator, world.user, request)
    assert (delivery["last_error"], len(world.outside.received)) == (f"answered {status}", 1)


def test_a_proxy_in_the_environment_is_not_used(world, monkeypatch):
    for name in ("http_proxy", "all_proxy"):
        monkeypatch.setenv(name, world.url(INSIDE))
    monkeypatch.setenv("no_proxy", "")
    world.names.point("outside.test", [OUTSIDE])
    request = world.user.submit(callback_url=world.url("outside.test"))
    assert deliver(world.operator, world.user, request)["status"] == "delivered"


def test_a_name_with_no_address_is_not_taken_as_delivered(world):
    world.names.point("empty.test", [])
    request = world.user.submit(callback_url=world.url("empty.test"))
    assert deliver(world.operator, world.user, request)["status"] == "pending"


def test_by_default_only_a_planner_may_be_private(serve, sqlite_url, peer):
    operator, inbox = serve(sqlite_url, callback_networks=""), peer()
    operator.post("/requests", request_body(callback_url=inbox.url), 422)
    operator.planner(url=inbox.url)
    assert operator.post("/planners/crew/test")["delivered"]


def test_a_slow_name_holds_up_no_other_call(serve, sqlite_url):
    asked, answered = threading.Event(), threading.Event()

    def slow(host):
        asked.set()
        answered.wait(100)
        raise OSError("no such host")

    operator = serve(sqlite_url, resolve=slow)
    body, key = request_body(callback_url="http://slow.test/"), {"Idempotency-Key": "1"}
    waiting = threading.Thread(target=operator.raw, args=["POST", "/requests", body, key])
    waiting.start()
    try:
        eventually(asked.is_set)
        first = operator.submit()
    finally:
        answered.set()
        waiting.join()
    assert [each["id"] == first for each in operator.all("/requests")] == [True, False]


def test_tls_is_checked_against_the_name_not_the_address(serve, sqlite_url, tmp_path, monkeypatch):
    greeted, hosts, names = [], [], Names()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["content-length"]))
            hosts.append(self.headers["host"])
            self.send_response(204)
            self.end_headers()

        def log_message(self, *arguments):
            pass

    # It is valid for the address too, so that only a check of the name can refuse it.
    certificate = certificate_for("right.test", OUTSIDE, tmp_path / "right.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate)
    context.sni_callback = lambda connection, name, context: greeted.append(name)
    operator, outcomes = serve(sqlite_url, resolve=names), []
    with HTTPServer((str(OUTSIDE), 0), Handler) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        for host in ("right.test", "wrong.test"):
            names.point(host, [OUTSIDE])
            request = operator.submit(callback_url=f"https://{host}:{server.server_port}/")
            outcomes.append(deliver(operator, operator, request))
        server.shutdown()
    assert [each["status"] for each in outcomes] == ["delivered", "pending"]
    assert "TLS failed" in outcomes[1]["last_error"]
    assert (greeted, hosts) == (["right.test", "wrong.test"], [f"right.test:{server.server_port}"])
