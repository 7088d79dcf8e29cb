"""Ordering by e-mail, through a real SMTP server."""

import html
import json
from xml.etree.ElementTree import fromstring

import pytest

from app import wiring
from app.adapters.smtp import MailServer as Setting
from app.domain.errors import Invalid
from tests.support.console import SCRIPT, words
from tests.support.mail import PUBLIC_URL, MailServer, mailed_planner, path_in, text_of
from tests.support.service import at

SQUARE = {"type": "Polygon", "coordinates": [[[4, 52], [4.01, 52], [4.01, 52.01], [4, 52]]]}
KML = {"": "http://www.opengis.net/kml/2.2"}


@pytest.fixture
def smtp(keep):
    return keep(MailServer())


@pytest.fixture
def open_desk(serve, sqlite_url, smtp):
    def start(url=sqlite_url, planner=None, **settings):
        desk = serve(url, **smtp.settings | {"iteration_minutes": 720} | settings)
        desk.post("/budget/credits", {"amount": "1000"})
        desk.post("/planners", mailed_planner(fee="40", **planner or {}))
        return desk

    return start


def order(desk, **fields):
    request = desk.submit(**{"hours": 6, "priority": 1} | fields)
    desk.post("/iterations")
    [assignment] = desk.all("/assignments", request_id=request)
    return request, assignment["id"]


def answer(desk, mail, status, **fields):
    return desk.http.post(path_in(mail), data={"status": status, **fields}, follow_redirects=True)


def test_a_request_is_ordered_accepted_and_delivered(open_desk, database_url, smtp):
    desk = open_desk(database_url, {"to": ["ops@air.example", "pilot@air.example"]})
    user = desk.user("secret-client")
    request = user.submit(hours=6, geometry=SQUARE, constraints={"max_cloud_percent": 20})
    desk.post("/iterations")
    [mail], [sent] = smtp.mails, desk.all("/assignments")
    assert smtp.recipients == [["ops@air.example", "pilot@air.example"]]
    assert mail["From"] == "Desk <a+b@desk.example>"
    assert mail["Subject"] == f"Order {sent['id']}: by Sun 23 Aug 2026 06:00 UTC"
    said = " ".join(text_of(mail).split())
    for fact in ("Until: Sun 23 Aug 2026 06:00 UTC", "Most cloud: 20%", "Price: 40 USD"):
        assert fact in said
    assert "repeat" not in said
    assert "secret-client" not in said
    [attached] = mail.iter_attachments()
    corners = fromstring(attached.get_content()).findtext(".//coordinates", namespaces=KML)
    ring = [[float(n) for n in each.split(",")] for each in corners.split()]
    assert [ring] == sent["geometry"]["coordinates"]
    assert desk.http.get(f"{path_in(mail)}/order.kml").content == attached.get_content()

    assert "You have accepted" in words(answer(desk, mail, "accepted", order_id="A-17"))
    assert user.status(request) == "accepted"
    desk.move(3)
    links = ["https://air.example/1.tif", "https://air.example/2.tif"]
    delivery = {"collected_at": "2026-08-23T02:10", "cloud_percent": "5", "charged": "40"}
    page = answer(desk, mail, "completed", results="\r\n".join(links), **delivery)
    assert "You have delivered" in words(page)
    done = user.get(f"/assignments/{sent['id']}")
    assert [each["href"] for each in done["results"]] == links
    assert (done["order_id"], done["collected_at"]) == ("A-17", at(2, minutes=10))
    assert (user.status(request), desk.get("/budget")["wallet"]) == ("completed", "960")
    assert len(smtp.mails) == 1


def test_a_cancelled_order_is_withdrawn_by_mail_and_on_its_page(open_desk, smtp):
    desk = open_desk()
    request, number = order(desk)
    desk.post(f"/requests/{request}/cancel")
    desk.move(0.1)
    ordered, withdrawn = smtp.mails
    assert withdrawn["Subject"] == f"Withdrawn, do not fly: order {number}"
    assert text_of(withdrawn).startswith(f"Order {number} is withdrawn. DO NOT FLY it")
    assert withdrawn["In-Reply-To"] == ordered["Message-ID"] != withdrawn["Message-ID"]
    page = desk.http.get(path_in(ordered))
    assert "Do not fly. This order is withdrawn." in words(page)
    assert "Accept" not in words(page)

    before = desk.get(f"/assignments/{number}")
    stale = answer(desk, ordered, "accepted")
    assert (stale.status_code, "Do not fly" in words(stale)) == (409, True)
    assert desk.get(f"/assignments/{number}") == before


def test_a_refusal_and_a_cloudy_failure_are_reports(open_desk, smtp):
    desk = open_desk()
    (_, refused), (_, clouded) = order(desk), order(desk, lon=9)
    answer(desk, smtp.mails[0], "rejected", reason="No pilot")
    answer(desk, smtp.mails[1], "accepted")
    answer(desk, smtp.mails[1], "failed", cloud="on")
    first, second = (desk.get(f"/assignments/{each}") for each in (refused, clouded))
    assert (first["status"], first["reason"]) == ("rejected", "No pilot")
    assert (second["status"], second["clouded"]) == ("failed", True)
    assert answer(desk, smtp.mails[0], "completed", results="late.tif").status_code == 409


def test_a_link_serves_its_own_order_and_fetching_it_changes_nothing(open_desk, smtp):
    cycle = {"first_phase": at(1), "phase_s": 86_400}
    desk = open_desk(planner={"cycle": cycle, "lead_s": None})
    desk.submit(hours=6), desk.submit(lon=9, hours=6)
    desk.post("/iterations")
    before = desk.all("/assignments")
    ours, theirs = (path_in(each) for each in smtp.mails)
    for method in ("GET", "HEAD"):
        page = desk.http.request(method, ours, params={"status": "accepted"})
        assert (page.status_code, page.headers["referrer-policy"]) == (200, "no-referrer")
    assert theirs.split("/")[2] not in desk.http.get(ours).text

    token = ours.rpartition("/")[2]
    wrong = [f"{theirs.rpartition('/')[0]}/{token}", ours[:-1], f"/orders/asg_0/{token}"]
    wrong += [f"/orders/a%00/{token}", f"{ours}%C3%A9"]
    answers = [desk.http.post(each, data={"status": "accepted"}) for each in wrong]
    answers += [desk.http.get(each + end) for each in wrong for end in ("", "/order.kml")]
    assert {(each.status_code, each.text) for each in answers} == {(404, answers[0].text)}
    assert desk.http.get("/v1/assignments", headers={"Authorization": f"Bearer {token}"}).is_error
    assert desk.all("/assignments") == before
    views = ("/assignments", "/deliveries", "/planners", "/audit", "/requests", "/iterations")
    assert token not in json.dumps([desk.all(each) for each in views])

    desk.post("/planners/air/secret", {"overlap_s": 0})
    assert desk.http.get(ours).status_code == 404


def test_a_link_expires_and_leaves_the_one_order(open_desk, smtp):
    desk = open_desk(iteration_minutes=1440)
    _, number = order(desk)
    [mail] = smtp.mails
    assert "works until Sun 6 Sep 2026 12:00 UTC" in text_of(mail)
    desk.move(days=14, hours=11.9)
    assert "Do not fly. This order is overdue" in words(desk.http.get(path_in(mail)))
    desk.move(days=14, hours=12)
    for page in (desk.http.get(path_in(mail)), answer(desk, mail, "completed", results="a.tif")):
        assert (page.status_code, "4.05" in words(page)) == (410, False)
    assert [(e["id"], e["status"]) for e in desk.all("/assignments")] == [(number, "timed_out")]


def test_a_users_text_stays_text(open_desk, smtp):
    sensor = "optical\r\nBcc: spy@example.org"
    desk = open_desk(planner={"sensor": sensor})
    forged = f"\r\n.\r\nRCPT TO:<spy@example.org>\u2028{PUBLIC_URL}orders/forged ]]>ü"
    order(desk, instructions=SCRIPT + forged, name="=?utf-8?q?x=0ABcc:_spy?=")
    [mail] = smtp.mails
    assert smtp.recipients == [["ops@air.example"]]
    assert "spy" not in str(mail.items())
    assert mail.get_body(["html"]) is None
    lines = text_of(mail).splitlines()
    assert lines[-4:] == [
        f"| {SCRIPT}",
        "| .",
        "| RCPT TO:<spy@example.org>",
        f"| {PUBLIC_URL}orders/forged ]]>ü",
    ]
    assert not [each for each in lines if each.startswith("Bcc")]
    kml = fromstring(next(mail.iter_attachments()).get_content())
    assert html.escape(SCRIPT, quote=False) in kml.findtext(".//description", namespaces=KML)
    page = answer(desk, mail, "completed", results="javascript:alert(1)")
    assert SCRIPT in words(page)
    assert "<script" not in page.text
    assert 'href="javascript' not in page.text


def test_bad_answers_name_their_field_and_change_nothing(open_desk, smtp):
    desk = open_desk()
    _, number = order(desk)
    [mail], before = smtp.mails, desk.get(f"/assignments/{number}")
    bad = {
        "Links to the images": {"results": ""},
        "Collected at": {"collected_at": "9999-12-31T23:59-23:59"},
        "Cloud (%)": {"cloud_percent": "NaN"},
        "What you invoice in all": {"charged": "1e999999999"},
    }
    for label, fields in bad.items():
        page = answer(desk, mail, "completed", **{"results": "kept.tif"} | fields)
        assert (page.status_code, f"{label} : " in words(page)) == (422, True), label
    assert "kept.tif" in page.text
    for data in (b"", b"status=%00", b"\xff\xfe\x00", b"status=rejected&reason=" + b"a" * 20_000):
        assert desk.http.post(path_in(mail), content=data).status_code == 422
    assert desk.get(f"/assignments/{number}") == before


def test_a_mail_that_timed_out_is_repeated_as_the_same_order(open_desk, smtp):
    desk, smtp.stalls = open_desk(delivery_timeout_s=1), True
    _, number = order(desk)
    smtp.stalls = False
    desk.move(2)
    first, second = smtp.mails
    assert [first[name] for name in ("Message-ID", "Subject")] == [
        second[name] for name in ("Message-ID", "Subject")
    ]
    assert path_in(first) == path_in(second)
    assert text_of(second).startswith("This mail may be a repeat")
    assert [each["id"] for each in desk.all("/assignments")] == [number]
    assert desk.get("/budget")["wallet"] == "960"


def test_an_order_that_stays_in_doubt_until_its_cut_off_is_withdrawn(open_desk, smtp):
    desk, smtp.stalls = open_desk(delivery_timeout_s=1), True
    _, number = order(desk)
    smtp.stalls, smtp.password = False, "changed"
    desk.move(1.01)
    smtp.password = "p@ss/word"
    desk.move(1.5)
    assert [each["Subject"] for each in smtp.mails[1:]] == [
        f"Withdrawn, do not fly: order {number}"
    ]
    assert "Do not fly" in words(desk.http.get(path_in(smtp.mails[0])))


def test_after_a_refused_sign_in_only_what_is_still_wanted_is_mailed(open_desk, smtp):
    desk, smtp.password = open_desk(), "changed"
    (_, number), (needless, _) = order(desk), order(desk, lon=9)
    errors = {each["last_error"] for each in desk.all("/deliveries")}
    assert errors == {"the mail server refused the sign-in with 535"}
    desk.post(f"/requests/{needless}/cancel")
    smtp.password = "p@ss/word"
    desk.move(2)
    [mail] = smtp.mails
    assert number in mail["Subject"]
    assert "repeat" not in text_of(mail)
    assert desk.get("/budget")["wallet"] == "960"


def test_a_lost_mail_can_be_sent_again_to_a_corrected_address(open_desk, smtp):
    desk = open_desk()
    order(desk)
    desk.move(2)
    desk.patch("/planners/air", {"adapter": {"to": "desk@air.example"}})
    desk.post(f"/deliveries/{desk.all('/deliveries')[0]['id']}/replay")
    desk.move(2.1)
    assert smtp.recipients == [["ops@air.example"], ["desk@air.example"]]
    assert len({each["Message-ID"] for each in smtp.mails}) == 1


def test_a_webhook_that_may_have_arrived_is_not_mailed_as_well(open_desk, smtp, peer):
    desk = open_desk()
    desk.patch("/planners/air", {"adapter": {"kind": "webhook", "url": peer(lambda *_: 500).url}})
    order(desk)
    desk.patch("/planners/air", {"adapter": {"kind": "email", "to": "ops@air.example"}})
    desk.move(0.5)
    assert smtp.mails == []


def test_the_ping_mails_no_order(open_desk, smtp):
    desk = open_desk(planner={"to": "ops@air.example; nobody@air.example"})
    pinged = desk.post("/planners/air/test")
    assert pinged["delivered"]
    assert pinged["warnings"] == ["the mail server refused nobody@air.example"]
    [mail] = smtp.mails
    assert (mail["Subject"], list(mail.iter_attachments())) == ("A test, not an order", [])
    desk.patch("/planners/air", {"adapter": {"to": "nobody@air.example"}})
    refused = desk.post("/planners/air/test")
    assert refused["error"] == "the mail server refused the recipients with 550"
    assert desk.user().get("/planners/air")["adapter"] == {"kind": "email"}
    for to in ("ops", "a@b.example\r\nBcc: c@d.example", "", ["a@b.example", 3]):
        [fault] = desk.patch("/planners/air", {"adapter": {"to": to}}, 422)["errors"]
        assert fault["pointer"] == "#/adapter/to"


@pytest.mark.parametrize("unset", ["smtp_url", "public_url"])
def test_a_missing_setting_is_named(open_desk, serve, sqlite_url, smtp, unset):
    open_desk().close()
    desk, name = serve(sqlite_url, **smtp.settings | {unset: None}), f"SKYMUSTER_{unset.upper()}"
    said = f"this kind of adapter needs {name} to be set"
    assert said in desk.post("/planners", mailed_planner() | {"name": "new"}, 422)["detail"]
    desk.planner("crew", paused=True)
    assert said in desk.patch("/planners/crew", mailed_planner(), 422)["detail"]
    assert desk.patch("/planners/air", {"capacity": 2})["alert"] == said
    order(desk)
    assert [each["last_error"] for each in desk.all("/deliveries")] == [said]


def test_a_password_goes_to_another_machine_only_under_tls():
    remote = Setting.at("smtp://orders%40desk.example:secret@mail.example")
    assert (remote.port, remote.start_tls, str(remote.sender)) == (587, True, "orders@desk.example")
    wrapped = Setting.at("smtps://desk:secret@mail.example?from=a@b.example")
    assert (wrapped.port, wrapped.tls_from_start) == (465, True)


@pytest.mark.parametrize(
    ("url", "said"),
    [
        ("https://desk:secret@mail.example", "must be like smtp://"),
        ("smtp://desk:secret/@mail.example?from=a@b.example", "percent-encoded"),
        ("smtp://desk:secret@mail.example", "needs an e-mail address as its `from`"),
        ("smtp://desk:secret@mail.example?form=a@b.example", "did you mean from?"),
    ],
)
def test_a_bad_smtp_url_is_named_and_not_quoted(url, said):
    with pytest.raises(Invalid, match="SKYMUSTER_SMTP_URL") as refusal:
        wiring.read_settings(smtp_url=url)
    assert said in str(refusal.value)
    assert "secret" not in str(refusal.value)


def test_stapi_and_stac_links_start_with_the_public_url(open_desk, smtp):
    desk = open_desk()
    request, _ = order(desk)
    answer(desk, smtp.mails[0], "completed", results="s3://images/1.tif")
    [item] = desk.get(f"/requests/{request}/results/stac")["features"]
    root = desk.http.get("/stapi", headers={"Authorization": f"Bearer {desk.key}"}).json()
    links = [each["href"] for each in item["links"] + root["links"]]
    assert f"{PUBLIC_URL}stapi/products" in links
    assert all(each.startswith(PUBLIC_URL) for each in links)
