"""The words of each mail. They are plain text, and no header holds anything that a user wrote."""

from dataclasses import dataclass
from datetime import datetime

from .sheet import Sheet, one_line, time_in_words


@dataclass(frozen=True)
class Letter:
    """A mail before it is addressed."""

    name: str
    """What its Message-ID starts with, which is the same each time that it is sent."""
    subject: str
    paragraphs: list[str]
    attached: Sheet | None = None
    """The order whose KML goes with it."""
    follows: str | None = None
    """The name of the letter in whose thread it belongs."""


def order(sheet: Sheet, link: str, link_expires_at: datetime, is_repeat: bool) -> Letter:
    number, until = sheet.order.id, time_in_words(sheet.order.window.end)
    paragraphs = [
        *_repeat_notice(is_repeat, f"There is only one order {number}: do not collect it twice."),
        "We would like to order this collection. The attached KML shows the place.",
        _table(sheet),
        f"Please accept or refuse it here, and deliver it on the same page:\n{link}",
        f"The link needs no account, and works until {time_in_words(link_expires_at)}.\n"
        "Whoever has it can answer for you, so pass it on with care.",
    ]
    if instructions := sheet.order.instructions:
        # The margin keeps a user's lines from passing for ours.
        quoted = (f"| {one_line(line)}" for line in instructions.splitlines())
        paragraphs.append("\n".join(["Instructions from the requester:", *quoted]))
    return Letter(number, f"Order {number}: by {until}", paragraphs, attached=sheet)


def withdrawal(sheet: Sheet, link: str, is_repeat: bool) -> Letter:
    number = sheet.order.id
    paragraphs = [
        f"Order {number} is withdrawn. DO NOT FLY it, and do not collect it.",
        *_repeat_notice(is_repeat, "No other order is withdrawn by it."),
        "This was the order:",
        _table(sheet),
        f"If you had already collected it, you can deliver it here:\n{link}",
    ]
    subject = f"Withdrawn, do not fly: order {number}"
    return Letter(f"{number}.withdrawn", subject, paragraphs, follows=number)


def test(name: str) -> Letter:
    paragraphs = [
        "This is only a test of your address. It is not an order, and needs no answer.",
        "Orders will come from this sender, each with a link on which to accept or refuse it.",
    ]
    return Letter(name, "A test, not an order", paragraphs)


def _repeat_notice(is_repeat: bool, meaning: str) -> list[str]:
    return [f"This mail may be a repeat of one that you already have.\n{meaning}"] * is_repeat


def _table(sheet: Sheet) -> str:
    width = max(map(len, sheet.facts)) + 2
    return "\n".join(f"  {label + ':':{width}}{fact}" for label, fact in sheet.facts.items())
