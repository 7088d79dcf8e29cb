"""What a browser shows is so: on Postgres, and in the long form on SQLite too."""

import json
import re

import pytest
from playwright.sync_api import expect

from tests.support.browser import DESK, PHONE, check, downloaded, fill, follow, press, saved, stat
from tests.support.console import complete_all
from tests.support.scale import quickly_on, scaled
from tests.support.service import at, planner_body

pytestmark = quickly_on("postgres")


@pytest.mark.parametrize("width", scaled([PHONE], [DESK, PHONE]))
def test_a_series_keeps_its_count_its_cost_and_its_hours(operator, browse, width):
    crew = operator.planner(fee=10)
    operator.post("/budget/credits", {"amount": "1000"})
    operator.patch("/budget", {"per_iteration": "100"})
    page = browse(operator, width)
    page.goto("/console/requests/new")
    page.get_by_text("Areas and repeats").click()
    fill(page, {"Place": "52, 4", "From": "2026-08-23T01:00", "Until": "2026-08-23T02:00"})
    fill(page, {"Repeat every": "weekly"})
    press(page, "Submit")
    expect(page.get_by_role("alert")).to_contain_text("would end before it repeats")
    fill(page, {"Repeat until": "2026-10-17T00:00", "Enough at (%)": "120"})
    press(page, "Submit")
    expect(page.get_by_role("alert")).to_contain_text("Enough at (%): must be at most 100")
    fill(page, {"Enough at (%)": ""})
    press(page, "Submit")
    expect(page.locator("#terms")).to_contain_text("every week until 17 Oct 2026")

    operator.move(0.5)
    page.reload()
    expect(stat(page, "Odds")).to_contain_text("of delivering at least once")
    expect(stat(page, "Likely cost")).to_contain_text(
        re.compile(r"^\s*80\.00.*10\.00 so far", re.S)
    )
    complete_all(crew)  # That is before its window opens, and it must still count only once.
    press(page, "Pause")
    expect(page.get_by_text("1 completed, 7 upcoming of 8")).to_contain_text("12% completed")
    check(page)
    follow(page, "Requests")
    expect(page.locator("tbody tr")).to_have_text([re.compile(r"12% completed\s+paused")])
    page.locator("tbody a").click()
    press(page, "Cancel the request")
    expect(page.get_by_text("1 completed, 7 cancelled of 8")).to_contain_text("12% completed")

    fill(page, {"Until": "2026-12-01T00:00"})
    press(page, "Resubmit")
    expect(page.locator("#terms")).to_contain_text("every week until 1 Dec 2026")
    assert operator.all("/requests", parts=False)[1]["window"] == {"start": at(1), "end": at(2)}

    ahead = operator.submit(window={"start": at(9 * 24), "end": at(10 * 24)})
    operator.post(f"/requests/{ahead}/cancel")
    page.goto(f"/console/requests/{ahead}")
    fill(page, {"Until": "2026-09-22T00:00"})
    press(page, "Resubmit")
    expect(page.locator("#terms")).to_contain_text(re.compile("1 Sep.*22 Sep 2026"))


@pytest.mark.parametrize("width", scaled([DESK], [DESK, PHONE]))
def test_prices_places_and_beliefs_are_shown_as_they_count(operator, browse, width):
    body = planner_body("dear", fee=2, paused=True)
    body["assets"][0]["sensors"][0]["fee"] = "40.5"
    operator.post("/planners", body)
    operator.patch("/budget", {"per_iteration": "100"})
    crew, page = operator.planner(capacity=4), browse(operator, width)
    page.goto("/console/planners/dear")
    expect(page.get_by_text("40.50 a scene")).to_be_visible()
    expect(page.get_by_label("Fee", exact=True)).to_have_count(0)

    follow(page, "Money")
    expect(page.get_by_label("Income stops at")).to_have_value("")
    fill(page, {"Income stops at": "4,800"})
    saved(page, "Save the budget")
    fill(page, {"Income per planning run": "1000"})
    press(page, "Save the budget")
    expect(page.get_by_label("Income stops at")).to_have_value("4800")
    assert operator.get("/budget")["max_wallet"] == "4800"

    page.goto("/console/planners/crew")
    fill(page, {"Chance (%)": "10", "At least (%)": "8", "At most (%)": "12"})
    press(page, "State the belief")
    expect(page.get_by_text("90% sure of 8% to 12%")).to_be_visible()
    for lon in range(4):
        operator.submit(lon=lon, hours=2)
    operator.move(0.5)
    complete_all(crew)
    fill(page, {"Capacity": "1"})
    saved(page, "Save the terms")
    follow(page, "Plan")
    expect(page.locator(".phase text", has_text="4")).to_have_text(["4"])
    page.goto(f"/console/requests/{operator.submit(hours=3)}")
    page.get_by_text("The odds of each pass").click()
    accepted = page.get_by_role("region", name="Passes").locator("tbody td:nth-child(5)")
    expect(accepted.first).to_have_text(re.compile("^1[0-2]%$"))


@pytest.mark.parametrize("width", scaled([PHONE], [DESK, PHONE]))
def test_a_request_says_how_it_stands_in_the_readers_zone(operator, browse, width):
    for name, chance in (("a-poor", 0.05), ("z-good", 0.95)):
        operator.planner(name)
        belief = [{"probability": chance, "interval": [chance - 0.02, chance + 0.02]}]
        operator.put(f"/planners/{name}/beliefs", {"accept": belief})
    operator.planner("radar", sensor="sar", fee=5)
    operator.post("/budget/credits", {"amount": "3"})
    quay = operator.submit(hours=2, name="Quay", tags=["Flood"])
    too_dear = operator.submit(hours=2, lon=9, sensors=["sar"])
    page = browse(operator, width)
    follow(page, "Change the time zone")
    page.get_by_label("Time zone").select_option("Asia/Tokyo")
    saved(page, "Use this zone")
    follow(page, "Plan")
    press(page, "Plan now")
    expect(page.get_by_text("No provider was due")).to_be_visible()
    expect(page.get_by_text("it will be asked at 09:30 JST")).to_be_visible()
    follow(page, "Quay")
    expect(page.locator(".lead")).to_contain_text("z-good")
    assert "00:30 UTC" in operator.get(f"/requests/{quay}/explanation")["summary"]
    follow(page, "Change")
    fill(page, {"Until": "2026-08-24T03:00"})
    press(page, "Save the changes")
    changed = "deadline from 23 Aug 2026 11:00 JST to 24 Aug 2026 03:00 JST"
    expect(page.locator(".history")).to_contain_text(changed)

    page.goto(f"/console/requests/{operator.submit(hours=9, sensors=['lidar'])}")
    expect(stat(page, "Odds")).to_contain_text("0%")
    press(page, "Make this change")
    expect(stat(page, "Likely from")).to_contain_text("z-good")
    operator.move(2.5)
    page.goto(f"/console/requests/{too_dear}")
    expect(page.locator(".lead")).to_contain_text("it costs 5, and the wallet never held over 3.")

    follow(page, "Requests")
    page.get_by_role("searchbox").fill("flood")
    page.keyboard.press("Enter")
    expect(page.locator("tbody tr")).to_have_text([re.compile(r"Quay\s+Flood")])
    found = json.loads(downloaded(page, "GeoJSON"))["features"]
    assert [each["properties"]["name"] for each in found] == ["Quay"]
