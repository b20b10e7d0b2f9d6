"""The dashboard in a real browser, against the real outlets with records of known values."""

import re

import orjson
import pytest
from playwright.async_api import expect

from surefix.publish.hub import Message
from tests.support.bridge import vessel_record
from tests.support.browser import browser_page
from tests.support.instance import repeating, served

BOUNDS = ("protection", "ellipse")
MARKUP = "<img src=x onerror=alert(1)><b>Ærø</b>"


async def test_a_station_is_shown_as_text_and_never_looks_fresher_than_it_is(tmp_path):
    def epoch(second):
        record = vessel_record(second, state=state, fix=fix)
        if record["channels"]:
            record["channels"][0] |= {"w": -3.5, "mdb_m": None}
        record["integrity"]["reason"] = MARKUP
        instance.publish_record(record)

    async with served(tmp_path) as instance, browser_page(768, 1024) as page:
        status = instance.statuses["pilot-1"]
        status |= {"name": MARKUP, "receiver": MARKUP}
        status["sources"][0]["error"] = MARKUP
        instance.alarm(MARKUP)
        verdict, state, fix = page.locator("#station-state"), "safe", "fixed"
        await page.goto(instance.url)
        async with repeating(epoch):
            await expect(page.locator("#readouts")).to_contain_text("33° 51.40735\N{PRIME} S")
            await expect(page.locator("#readouts")).to_contain_text("9.7 knCourse 323°")
            await expect(verdict).to_have_text("Safe")
            event = {"station": "pilot-1", "time_utc": status["time_utc"], "message": MARKUP}
            instance.hub.publish(Message("event", "pilot-1", orjson.dumps(event)))
            for part in ("#station-name", "#station-reason", "#fleet", "#alarms", "#events"):
                await expect(page.locator(part)).to_contain_text(MARKUP)
            assert (await page.inner_text("#inputs")).count(MARKUP) == 2
            assert await page.locator("main img").count() == 0
            assert await page.evaluate("document.documentElement.scrollWidth") <= 768

            circle, ellipse = (f"document.querySelector('#bounds .{name}')" for name in BOUNDS)
            ratio = await page.evaluate(f"{ellipse}.ry.baseVal.value / {circle}.r.baseVal.value")
            assert ratio == pytest.approx(0.0734 / 0.21, rel=1e-4)
            assert "rotate(125)" in await page.evaluate(f"{ellipse}.getAttribute('transform')")
            await expect(page.locator("#sky .satellite")).to_have_count(12)
            await expect(page.locator("#sky .satellite path.hue-unsafe")).to_have_count(1)
            await expect(page.locator("#mdb .bar.hollow")).to_have_count(1)

            state, fix = "unsafe", "none"
            await expect(verdict).to_have_text("Unsafe")
            await expect(page.locator("#bounds")).to_have_text("No position")
            state, fix = "safe", "fixed"
            await expect(verdict).to_have_text("Safe")
        status["stale_after_s"] = 0.3
        await expect(verdict).to_have_text("Stale")
        await expect(page.locator("#fleet .badge")).to_have_text("Stale")
        await expect(page.locator("#lost")).to_be_hidden()

        instance.heart.cancel()  # the connection stays open, as when a cable is pulled
        await expect(page.locator("#lost")).to_be_visible()
        instance.beat()
        await expect(page.locator("#lost")).to_be_hidden()

        await page.click("#theme")
        await page.reload()
        await expect(page.locator("body")).to_have_css("background-color", "rgb(4, 6, 8)")


async def test_a_spoofed_position_is_trusted_only_after_a_question(tmp_path):
    async with served(tmp_path) as instance, browser_page() as page:
        instance.alarm("The position jumped", "spoofing")
        instance.alarm()
        await page.goto(instance.url)
        await page.fill("#operator", "Ana")
        await page.locator("[data-code=spoofing]").get_by_role("button", name="Acknowledge").click()
        trust = page.get_by_role("button", name="Trust this position")
        await trust.click()  # a question that nobody answers is dismissed
        page.on("dialog", lambda dialog: dialog.accept())
        async with page.expect_response("**/stations/pilot-1/trust"):
            await trust.click()
        assert instance.trusted == [("pilot-1", "Ana")]
        instance.alarm(None, "spoofing")
        await expect(trust).to_have_count(0)


async def test_signing_in_as_a_reader_and_as_the_operator(tmp_path):
    async def sign_in(token):
        await page.fill("#token", token)
        await page.get_by_role("button", name="Sign in").click()

    tokens = {"token": "op?>>>/+=", "read_token": "reader"}
    async with served(tmp_path, **tokens) as instance, browser_page() as page:
        urls = []
        page.on("request", lambda request: urls.append(request.url))
        page.on("websocket", lambda websocket: urls.append(websocket.url))
        instance.alarm()
        response = await page.goto(instance.url)
        assert "unsafe" not in response.headers["content-security-policy"]
        await sign_in("guëss")
        await expect(page.locator("#sign-in-problem")).to_contain_text("not accepted")
        await expect(page.locator("main")).to_be_hidden()

        acknowledge = page.get_by_role("button", name="Acknowledge")
        await sign_in(tokens["read_token"])
        await expect(page.locator(".alarm")).to_contain_text("Too large")
        await expect(acknowledge).to_be_hidden()

        await page.click("#sign-out")
        await sign_in(tokens["token"])
        await page.get_by_role("button", name="Silence").click()
        await expect(page.locator(".alarm")).to_contain_text("Silenced")
        await page.fill("#operator", "Ana")
        await acknowledge.click()
        await expect(page.locator(".alarm")).to_contain_text("Acknowledged by Ana")
        instance.alarm(None)
        await expect(page.locator(".alarm")).to_have_count(0)
    assert not re.search(r"reader|op%3F|op\?", " ".join(urls))


async def test_a_shared_fault_is_one_card_and_cautions_ask_for_nothing(tmp_path):
    fleet = [f"buoy-{number}" for number in range(300)]
    async with served(tmp_path, stations=fleet) as instance, browser_page() as page:
        for station in fleet:
            instance.alarm("No base", "base_position", station, origin="tcp://base:1")
        instance.alarm("Too many", "overload", "buoy-7")
        await page.goto(instance.url)
        await expect(page.locator(".alarm")).to_have_count(2)
        await expect(page.locator("#alarm-count")).to_have_text("1 to acknowledge")
        await page.get_by_text("300 stations · tcp://base:1").click()
        await expect(page.locator(".members a")).to_have_count(300)
        await page.get_by_role("button", name="Silence all").click()
        await expect(page.locator("[data-code=base_position]")).to_contain_text("Silenced")
        await page.fill("#note", MARKUP)
        await page.get_by_role("button", name="Acknowledge all").click()
        await expect(page.locator("#alarm-count")).to_have_text("")
        await expect(page.locator("[data-code=base_position]")).to_contain_text(MARKUP)
        assert sum(alarm["acknowledged"] for alarm in instance.hub.alarms()) == 300


async def test_shelving_and_the_dated_history(tmp_path):
    async with served(tmp_path) as instance, browser_page() as page:
        raised = instance.alarm(MARKUP)
        await page.goto(instance.url)
        await page.get_by_text("History").click()
        await expect(page.locator("#history-list li")).to_contain_text([raised["raised_utc"][:10]])
        await page.fill("#operator", "Ana")
        await page.fill("#note", "New antenna")
        await page.click("#shelve")
        await expect(page.locator(".alarm")).to_contain_text(["Shelved by Ana: New antenna"])
        await expect(page.locator("#history-list li")).to_have_count(3)
        await page.click("#unshelve")
        await expect(page.locator(".alarm")).to_have_count(0)
        assert await page.locator("main img").count() == 0


async def test_the_track_is_not_drawn_across_a_gap(tmp_path):
    async with served(tmp_path) as instance, browser_page() as page:
        for second in (0, 1, 2, 3, 8, 9, 10):
            instance.epoch(second)
        await page.goto(instance.url)
        track = page.locator("#track path.curve")
        await expect(track).to_have_attribute("d", re.compile(r"^M[^M]+M[^M]+$"))
