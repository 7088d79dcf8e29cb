"""A 2xx means committed, and a message outlives the process that was sending it."""

import random
import time
from concurrent.futures import ThreadPoolExecutor

from tests.promises.load import BUSY, Load
from tests.support.mail import MailServer, mailed_planner, path_in, text_of
from tests.support.peers import eventually
from tests.support.scale import proof, quickly_on, scaled


def test_all_that_was_acknowledged_survives_kills(fork, database_url, peer, keep):
    service, moments, kills = fork(database_url, **BUSY), random.Random(1), scaled(2, 50)
    service.post("/budget/credits", {"amount": 100_000})
    load = keep(Load(service, peer, crew={"capacity": 1000, "fee": "0.1", "refundable": True}))
    load.start(service, load.submit, load.report, load.report, pause_s=0.04)
    for _ in range(kills):
        load.gets_on()
        time.sleep(moments.uniform(0, 1.2))
        service.kill()
        service.start()
    load.gets_on()

    books = load.settle()
    proof(
        "kill -9",
        database_url,
        kills=kills,
        calls_cut_off=load.troubles["cut off"],
        requests_acknowledged=len(load.submitted),
        reports_acknowledged=len(load.reported),
        assignments=len(books.assignments),
        messages=len(load.inbox.messages()),
        repeats=len(load.inbox.received) - len(load.inbox.messages()),
    )


@quickly_on("postgres")
def test_a_message_whose_sender_was_killed_is_sent_again_by_another(
    fork, serve, database_url, peer
):
    inbox = peer(lambda handler, call: inbox.closing.wait() and None)
    sender = fork(database_url, delivery_timeout_s=3)
    sender.move(0.5)
    sender.planner(url=inbox.url)
    sender.submit(hours=2)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(sender.post, "/iterations")
        eventually(lambda: inbox.received)
        sender.kill()

    inbox.behave = lambda handler, call: 204
    heir = serve(database_url)
    heir.move(0.6)
    first, second = inbox.received
    assert (first.id, first.body) == (second.id, second.body)
    [delivery] = heir.all("/deliveries")
    assert (delivery["status"], delivery["attempts"]) == ("delivered", 2)


def test_a_mail_whose_sender_was_killed_is_repeated_under_its_number(fork, sqlite_url, keep):
    smtp = keep(MailServer())
    smtp.stalls = True
    desk = fork(sqlite_url, delivery_timeout_s=2, log_level="debug", **smtp.settings)
    desk.post("/planners", mailed_planner())
    request = desk.submit(hours=6)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(desk.post, "/iterations")
        eventually(lambda: smtp.mails)
        desk.kill()

    smtp.stalls = False
    desk.start()
    desk.move(2)
    (first, second), [order] = smtp.mails, desk.all("/assignments")
    assert first["Message-ID"] == second["Message-ID"] == f"<{order['id']}@desk.example>"
    assert text_of(second).startswith("This mail may be a repeat")
    desk.http.post(path_in(first), data={"status": "accepted"})
    assert desk.status(request) == "accepted"
    logged = desk.log_path.read_text()
    assert "/orders/{id}/{token}" in logged
    assert path_in(first).rpartition("/")[2] not in logged
