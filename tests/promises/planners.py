"""Planners that misbehave, as behaviours for a loopback peer."""

import socket
import struct
import time


def stall(handler, call):
    handler.rfile.read()


def trickle(handler, call):
    handler.wfile.write(b"HTTP/1.1 200 OK\r\nX-Slow: ")
    while True:
        handler.wfile.write(b".")
        time.sleep(0.05)


def reset(handler, call):
    handler.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    handler.rfile.close()
    handler.connection.close()


def flood(status):
    def behave(handler, call):
        handler.wfile.write(b"HTTP/1.1 %d Much\r\nContent-Length: %d\r\n\r\n" % (status, 2**50))
        while True:
            handler.wfile.write(b"x" * 2**16)

    return behave


def answer(*reply):
    return lambda handler, call: reply


def faults(elsewhere):
    """By name: the behaviour, and whether it proves that the message was not taken."""
    return {
        "stalls": (stall, False),
        "trickles": (trickle, False),
        "resets": (reset, False),
        "babbles": (lambda handler, call: handler.wfile.write(b"hello\r\n\r\n") and None, False),
        "floods": (flood(500), False),
        "500": (answer(500), False),
        "redirects": (answer(307, {"Location": elsewhere.url}), True),
        "410": (answer(410), True),
        "429": (answer(429, {"Retry-After": 60}), True),
        "503": (answer(503), True),
    }


def paid_planner(operator, name, url, requests=1, **terms):
    """A planner, and requests that only it can serve."""
    crew = operator.planner(name, url, sensor=name, fee=1, **terms)
    operator.post("/budget/credits", {"amount": 3 * requests})
    return crew, [operator.submit(hours=2, sensors=[name]) for _ in range(requests)]
