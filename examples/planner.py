"""A whole planner: it checks each message's signature, then accepts and completes its work.

SKYMUSTER_URL=... PLANNER_KEY=... WEBHOOK_SECRET=... python planner.py PORT
"""

import os
import sys

import httpx
import uvicorn
from fastapi import BackgroundTasks, FastAPI, HTTPException, Request
from standardwebhooks import Webhook, WebhookVerificationError

webhook = Webhook(os.environ["WEBHOOK_SECRET"])
skymuster = httpx.Client(
    base_url=os.environ["SKYMUSTER_URL"],
    headers={"Authorization": f"Bearer {os.environ['PLANNER_KEY']}"},
)
seen: set[str] = set()  # Messages may repeat. A real planner keeps these ids in its database.
app = FastAPI()


def report(assignment_id: str, status: str, **details: object) -> None:
    body = {"status": status, **details}
    skymuster.post(f"/v1/assignments/{assignment_id}/reports", json=body).raise_for_status()


def collect(assignment_id: str) -> None:
    report(assignment_id, "accepted")
    # Task the asset here, and report when the image is in.
    report(assignment_id, "completed", results=[{"href": f"https://example.org/{assignment_id}"}])


@app.post("/inbox", status_code=204)
async def inbox(request: Request, later: BackgroundTasks) -> None:
    try:
        message = webhook.verify(await request.body(), dict(request.headers))
    except WebhookVerificationError:
        raise HTTPException(401) from None
    if message["type"] == "assignments.sent":
        for assignment in message["data"]["assignments"]:
            if assignment["id"] not in seen:
                seen.add(assignment["id"])
                later.add_task(collect, assignment["id"])


if __name__ == "__main__":
    uvicorn.run(app, port=int(sys.argv[1]))
