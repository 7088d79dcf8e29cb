"""The envelope, secrets and signatures of Standard Webhooks."""

import base64
import json
import secrets
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from standardwebhooks import Webhook

from ..domain.values import time_text


def new_secret() -> str:
    return "whsec_" + base64.b64encode(secrets.token_bytes(32)).decode()


def envelope(kind: str, now: datetime, data: Any) -> str:
    """Return the JSON body of a webhook."""
    return json.dumps({"type": kind, "timestamp": time_text(now), "data": data})


def signed_headers(
    message_id: str, body: str, signing_secrets: Sequence[str], real_now: datetime
) -> dict[str, str]:
    """Return a webhook's headers, with a signature for each secret."""
    signatures = (Webhook(secret).sign(message_id, real_now, body) for secret in signing_secrets)
    return {
        "Content-Type": "application/json",
        "webhook-id": message_id,
        "webhook-timestamp": str(int(real_now.timestamp())),
        "webhook-signature": " ".join(signatures),
    }
