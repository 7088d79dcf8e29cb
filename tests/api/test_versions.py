"""`ETag` and `If-Match`: a change is refused if it would undo one that its maker has not seen."""

from concurrent.futures import ThreadPoolExecutor

from tests.support.postgres import free_port


def changes(operator):
    """Each thing's path, with its method and two different changes."""
    operator.planner()
    operator.user("desk")
    url = f"127.0.0.1:{free_port()}"
    operator.put("/channels/chat", {"url": f"json://{url}", "alerts": []})
    feed = {"kind": "usgs", "url": f"http://{url}"}
    operator.post("/triggers", {"name": "a", "account": "desk", "feed": feed, "paused": True})
    asset = operator.get("/planners/crew")["assets"][0]["name"]
    return {
        f"/requests/{operator.submit(hours=9)}": ("PATCH", {"priority": 0.1}, {"priority": 0.2}),
        "/planners/crew": ("PATCH", {"capacity": 7}, {"capacity": 8}),
        f"/planners/crew/assets/{asset}": ("PATCH", {"setup_s": 1}, {"setup_s": 2}),
        "/budget": ("PATCH", {"per_iteration": "1"}, {"per_iteration": "2"}),
        "/accounts/desk": ("PATCH", {"max_priority": 0.1}, {"max_priority": 0.2}),
        "/triggers/a": ("PATCH", {"window_h": 1}, {"window_h": 2}),
        "/channels/chat": ("PUT", {"alerts": ["money"]}, {"alerts": ["planning"]}),
        "/quality": ("PUT", {"a": {"optical": 1}}, {"b": {"optical": 1}}),
    }


def test_of_two_changes_from_one_version_only_one_is_made(operator):
    for path, (method, *bodies) in changes(operator).items():
        seen = {"If-Match": operator.raw("GET", path).headers["etag"]}
        with ThreadPoolExecutor(2) as pool:
            sent = [pool.submit(operator.raw, method, path, body, seen) for body in bodies]
        made, refused = sorted((each.result() for each in sent), key=lambda e: e.status_code)
        assert (made.status_code, refused.status_code) == (200, 412), path
        assert operator.raw("GET", path).headers["etag"] == made.headers["etag"] != seen["If-Match"]
        for tag in ("*", f'"other", W/{made.headers["etag"]}')[::-1]:
            assert operator.raw(method, path, bodies[0], {"If-Match": tag}).status_code == 200


def test_money_and_progress_are_no_change_and_a_deletion_is_held_to_its_tag(quick):
    paths = list(changes(quick))
    before = [quick.raw("GET", path).headers["etag"] for path in paths]
    quick.post("/budget/credits", {"amount": "5"})
    quick.move(0.5)
    assert [quick.raw("GET", path).headers["etag"] for path in paths] == before
    for path in ("/triggers/a", "/channels/chat", "/planners/crew"):
        assert quick.raw("DELETE", path, None, {"If-Match": '"old"'}).status_code == 412
    seen = {"If-Match": quick.raw("PUT", "/projects/a", {}).headers["etag"]}
    puts = (quick.raw("PUT", "/projects/a", {"max_spend": n}, seen) for n in "12")
    assert [each.status_code for each in puts] == [200, 412]
    assert quick.raw("PUT", "/channels/new", {}, {"If-Match": "*"}).status_code == 412
    assert quick.raw("PATCH", "/planners/nobody", {}, {"If-Match": "*"}).status_code == 404


def test_a_channels_tag_changes_with_its_hidden_url(operator):
    closed = f"json://127.0.0.1:{free_port()}"
    urls = [f"{closed}/{path}" for path in "aab"]
    tags = [operator.raw("PUT", "/channels/chat", {"url": url}).headers["etag"] for url in urls]
    assert tags[0] == tags[1] != tags[2]
    late = operator.raw("PUT", "/channels/chat", {"url": urls[0]}, {"If-Match": tags[0]})
    assert late.status_code == 412
