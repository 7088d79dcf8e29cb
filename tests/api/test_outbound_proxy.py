"""Calls to planners through a real proxy."""

import asyncio
import ssl
from ipaddress import ip_address

import pytest

from app.adapters.outbound import Outbound
from app.domain.errors import Invalid
from app.wiring import read_settings
from tests.support.proxies import Tinyproxy
from tests.support.tls import certificate_for


@pytest.fixture
def proxy(keep, tmp_path):
    return keep(Tinyproxy(tmp_path))


def test_planners_are_called_through_it_and_callbacks_are_not(serve, sqlite_url, proxy, peer):
    operator, planner, hook = serve(sqlite_url, proxy_url=proxy.url), peer(), peer()
    operator.planner(url=planner.url)
    operator.submit(hours=2, callback_url=hook.url)
    operator.move(0.5)
    assert [len(planner.received), len(hook.received)] == [1, 1]
    assert [proxy.has_passed(each.url) for each in (planner, hook)] == [True, False]


def test_a_callback_stays_guarded(serve, sqlite_url, proxy, peer):
    operator = serve(sqlite_url, proxy_url=proxy.url, callback_networks="")
    hook = peer()
    call = operator.service.outbound.call(hook.url, b"{}", {}, timeout_s=30, guarded=True)
    assert "private" in asyncio.run(call).error
    assert hook.received == []


def test_named_hosts_are_called_directly(serve, sqlite_url, proxy, peer):
    operator = serve(sqlite_url, proxy_url=proxy.url, no_proxy=".example.org, 127.0.0.1")
    planner = peer()
    operator.post(f"/planners/{operator.planner(url=planner.url).id}/test")
    assert (len(planner.received), proxy.has_passed(planner.url)) == (1, False)


def test_tls_goes_through_a_tunnel_and_a_refused_one_sent_nothing(
    proxy, peer, tmp_path, monkeypatch
):
    def unresolved(host):
        raise OSError("behind a wall, only the proxy knows outside names")

    certificate = certificate_for("provider.test", ip_address("127.0.0.1"), tmp_path / "own.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate)
    provider = peer(tls=context)

    def order(proxy_url):
        outbound = Outbound(unresolved, (), proxy_url)
        return asyncio.run(outbound.call(provider.url, b"{}", {}, timeout_s=30, guarded=False))

    refused = order(proxy.url.replace("sesame", "barley"))
    assert (refused.error, refused.refused) == ("could not connect: the proxy answered 401", True)
    taken = order(proxy.url)
    assert (taken.ok, taken.sent, len(provider.received)) == (True, True, 1)
    assert "proxy-authorization" not in provider.received[0].headers


def test_a_proxy_that_is_no_url_is_refused_without_its_password():
    with pytest.raises(Invalid, match="SKYMUSTER_PROXY_URL: must be an HTTP proxy") as refusal:
        read_settings(proxy_url="socks5://desk:sesame@proxy")
    assert "sesame" not in str(refusal.value)
