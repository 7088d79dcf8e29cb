"""The least that a service could do: one FastAPI route with one durable insert.

python -m benchmarks.floor DATABASE_URL PORT
"""

import sys
import uuid
from datetime import UTC, datetime

import sqlalchemy as sa
import uvicorn
from fastapi import FastAPI
from pydantic import AwareDatetime, BaseModel

table = sa.Table(
    "floor",
    sa.MetaData(),
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("lon", sa.Double),
    sa.Column("lat", sa.Double),
    sa.Column("priority", sa.Double),
    sa.Column("created_at", sa.DateTime(timezone=True)),
    sa.Column("ends_at", sa.DateTime(timezone=True), index=True),
)


class Point(BaseModel):
    coordinates: list[float]


class Window(BaseModel):
    end: AwareDatetime


class Body(BaseModel):
    geometry: Point
    window: Window
    priority: float = 0.5


def row(lon, lat, priority, ends_at):
    place = {"id": uuid.uuid4().hex, "lon": lon, "lat": lat, "priority": priority}
    return place | {"created_at": datetime.now(UTC), "ends_at": ends_at}


def engine_for(url):
    engine = sa.create_engine(url, pool_size=16)
    table.create(engine, checkfirst=True)
    return engine


if __name__ == "__main__":
    app, engine = FastAPI(), engine_for(sys.argv[1])

    @app.post("/v1/requests", status_code=201)
    def submit(body: Body):
        new = row(*body.geometry.coordinates, body.priority, body.window.end)
        with engine.begin() as db:
            db.execute(table.insert(), new)
        return {"id": new["id"]}

    uvicorn.run(app, port=int(sys.argv[2]), log_level="warning")
