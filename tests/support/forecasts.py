"""A peer's behaviour that answers as Open-Meteo documents."""

from datetime import UTC, datetime
from urllib.parse import parse_qs, urlsplit


def asked(call):
    return {name: values[0] for name, values in parse_qs(urlsplit(call.path).query).items()}


def places(call):
    return [float(each) for each in asked(call)["longitude"].split(",")]


def open_meteo(cover, wind=None):
    """Answers with `cover(longitude)` and, if it is asked for, `wind(longitude, Unix time)`."""

    def behave(handler, call):
        query = asked(call)
        assert urlsplit(call.path).path == "/v1/forecast"
        series = {"cloud_cover": lambda lon, _: cover(lon), "wind_speed_10m": wind}
        assert query["timeformat"] == "unixtime"
        first, last = (
            int(datetime.fromisoformat(query[name]).replace(tzinfo=UTC).timestamp())
            for name in ("start_hour", "end_hour")
        )
        times = list(range(first, last + 1, 3600))
        found = [
            {
                "longitude": lon,
                "hourly": {"time": times}
                | {
                    name: [series[name](lon, t) for t in times]
                    for name in query["hourly"].split(",")
                },
            }
            for lon in places(call)
        ]
        return found if len(found) > 1 else found[0]

    return behave
