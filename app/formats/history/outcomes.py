"""What became of a past order, from the words that people and vendors use for it."""

import re
from collections.abc import Mapping, Sequence

from ...domain.errors import Invalid
from ...domain.statuses import PastOutcome
from ...domain.values import unknown_name
from ..text import quoted
from ..values.headers import words_of

_WORDS = {
    PastOutcome.DELIVERED: "delivered complete completed collected fulfilled acquired captured "
    "success successful succeeded done ok",
    PastOutcome.REFUSED: "refused rejected declined denied infeasible unfeasible",
    PastOutcome.FAILED: "failed fail failure expired missed anomaly error unfulfilled "
    "unsuccessful undelivered incomplete unusable",
    PastOutcome.ACCEPTED: "accepted active scheduled tasked confirmed approved processing "
    "progress feasible",
    PastOutcome.IGNORED: "cancelled canceled withdrawn pending submitted received sent open new "
    "draft queued held review",
}
_MEANINGS = {word: outcome for outcome, words in _WORDS.items() for word in words.split()}
_DENIED = {PastOutcome.DELIVERED: PastOutcome.FAILED, PastOutcome.ACCEPTED: PastOutcome.REFUSED}
_FALLS_SHORT = {"late", "partial", "partially", "partly"}
_BY_PROVIDER = re.compile(r"\bby (the )?(provider|vendor|supplier)|(provider|vendor|supplier) canc")
_SKY = re.compile(
    r"\b(cloud(s|y|ed|cover)?|weather|overcast|haz[ey]|fog(gy)?)\b(?! (storage|bucket|upload))"
)
_NOT_SKY = re.compile(
    r"\b(no|not|without|despite|good|clear)( \w+){0,2} (cloud\w*|weather)\b(?! free)"
)


def own_words(pairs: Sequence[str]) -> dict[str, PastOutcome]:
    """Return what a caller says that a file's words mean, given as `word:outcome`."""
    meant, known = {}, [str(each) for each in PastOutcome]
    for pair in pairs:
        word, _, outcome = (part.strip() for part in pair.rpartition(":"))
        if not word or outcome not in known:
            detail = unknown_name(outcome, known, "outcome") if word else "is not word:outcome"
            raise Invalid(f"{quoted(pair)}: {detail}", "#/outcomes")
        meant[_plain(word)] = PastOutcome(outcome)
    return meant


def _plain(text: str) -> str:
    return " ".join(words_of(text)) or text


def _names_sky(text: str) -> bool:
    text = re.sub(r"\bnot (delivered|collected|acquired|captured|completed)\b", "", _plain(text))
    return bool(_SKY.search(text)) and not _NOT_SKY.search(text)


def with_reason(outcome: PastOutcome, reason: str) -> PastOutcome:
    """Return the outcome, or `CLOUD` if the order came to nothing because of the sky."""
    is_loss = outcome in (PastOutcome.FAILED, PastOutcome.REFUSED)
    return PastOutcome.CLOUD if is_loss and _names_sky(reason) else outcome


def read_outcome(text: str, meant: Mapping[str, PastOutcome]) -> PastOutcome:
    """Read a cell such as `Delivered` or `Failed (cloud)`, or raise `ValueError` if unclear."""
    if (plain := _plain(text)) in meant:
        return meant[plain]
    words = plain.split()
    said = set()
    for before, word in zip(["", *words], words, strict=False):
        if outcome := _MEANINGS.get(word):
            said.add(_DENIED.get(outcome) if before in ("not", "never") else outcome)
    if said <= {PastOutcome.DELIVERED} and _FALLS_SHORT.intersection(words):
        said = {PastOutcome.FAILED}
    if said == {PastOutcome.IGNORED} and "cancel" in plain and _BY_PROVIDER.search(plain):
        said = {PastOutcome.FAILED}
    if not said and _names_sky(text):
        return PastOutcome.CLOUD
    if len(said) == 1 and (only := said.pop()):
        return with_reason(only, text)
    raise ValueError(
        f"{quoted(text)} is no outcome that is known; say what it means with "
        f"outcomes=WORD:MEANING, where the meaning is one of {', '.join(PastOutcome)}"
    )
