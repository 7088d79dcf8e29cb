import asyncio
import threading

from app.api.lookups import Lookups


def test_calls_share_a_lookup_but_never_one_that_began_before_them():
    began, release, count = threading.Event(), threading.Event(), []

    def authenticate(key):
        count.append(key)
        began.set()
        release.wait(30)
        if len(count) > 1:
            raise PermissionError("revoked meanwhile")
        return "let in"

    async def calls():
        lookups = Lookups(authenticate)
        early = [asyncio.create_task(lookups.caller("key")) for _ in range(3)]
        await asyncio.to_thread(began.wait, 30)
        late = [asyncio.create_task(lookups.caller("key")) for _ in range(3)]
        await asyncio.sleep(0)
        early.pop().cancel()
        release.set()
        return await asyncio.gather(*early, *late, return_exceptions=True)

    assert [*map(str, asyncio.run(calls()))] == ["let in"] * 2 + ["revoked meanwhile"] * 3
    assert len(count) == 2
