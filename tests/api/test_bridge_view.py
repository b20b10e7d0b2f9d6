"""The bridge view in a real browser. Each test leaves its screenshots in its `tmp_path`."""

import json
import math
import re

import pytest
from playwright.async_api import expect

from surefix.messages import no_attitude
from tests.support.bridge import vessel_attitude, vessel_record
from tests.support.browser import browser_page
from tests.support.instance import repeating, served

LAT_DEG, LON_DEG = -33.85678912, 151.21534567
MARKUP = "<img src=x onerror=alert(1)>Ærø"
COLOURS = """() => [...document.querySelectorAll("body, body *")]
  .filter((node) => node.checkVisibility())
  .map((node) => [node, getComputedStyle(node)])
  .flatMap(([node, style]) => [style.color, style.backgroundColor, style.borderTopColor,
    ...(node instanceof SVGElement ? [style.fill, style.stroke] : [])])"""


def place(east_m, north_m):
    return [LON_DEG + east_m / 92_540, LAT_DEG + north_m / 110_920]


@pytest.fixture
def outline(tmp_path):
    quay = [(60, -400), (60, 20), (20, 20), (20, 40), (60, 40), (60, 400), (900, 400), (900, -400)]
    shapes = [
        {"type": "Polygon", "coordinates": [[place(*corner) for corner in [*quay, quay[0]]]]},
        {"type": "LineString", "coordinates": [place(0, 100), place(-100, 100)]},
        {"type": "Point", "coordinates": place(-80, -30)},
    ]
    features = [{"type": "Feature", "properties": {}, "geometry": shape} for shape in shapes]
    path = tmp_path / "harbour.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return str(path)


def voyage(instance, changes):
    """It comes in on a curve, and then lies at the origin of `place`."""
    for second in range(-60, 0):
        lon_deg, lat_deg = place(50 * math.sin(-second / 22), 2.5 * second)
        instance.epoch(second, place=(lat_deg, lon_deg, 25.0))

    def epoch(second):
        record = vessel_record(second) | {"attitude": vessel_attitude()}
        record["integrity"] |= changes.get("integrity", {})
        instance.publish_record(record | {k: v for k, v in changes.items() if k != "integrity"})

    return repeating(epoch)


@pytest.mark.parametrize(("width", "height"), [(360, 740), (1920, 1080)])
async def test_the_watch_sees_all_at_a_glance_by_day_and_by_night(tmp_path, outline, width, height):
    changes = {}
    async with (
        served(tmp_path, stations=("pilot-1", "barge"), outline=outline) as instance,
        browser_page(width, height) as page,
        voyage(instance, changes),
    ):
        instance.statuses["pilot-1"]["name"] = MARKUP
        await instance.store.flush()
        await page.goto(f"{instance.url}/bridge")
        for part, text in {
            "vessel": MARKUP,
            "word": "Safe",
            "reason": "The position is right to within 0.21 m.",
            "position": "33° 51.4073\N{PRIME} S 151° 12.9207\N{PRIME} E",
            "speed": "9.7",
            "course": "323°",
            "heading": "318°",
            "turn": "24°/min port",
            "level": "0.21 m",
            "limit": "Limit 2.5 m",
        }.items():
            await expect(page.locator(f"#{part}")).to_have_text(text)
        await expect(page.locator("#track .shore")).to_have_count(3)
        chart = await page.locator("#track").bounding_box()
        mole = await page.evaluate("document.querySelectorAll('.shore')[1].getAttribute('d')")
        x, y, west_x, _ = map(float, re.findall(r"[-\d.]+", mole))
        hundred_m = min(chart["width"], chart["height"]) / 4
        assert (x, y, west_x) == pytest.approx(
            (chart["width"] / 2, chart["height"] / 2 - hundred_m, x - hundred_m), abs=1
        )
        await page.screenshot(path=tmp_path / "day.png")

        await page.click("#theme")
        await page.locator("#dimmer").fill("0.7")
        changes["integrity"] = {"state": "unsafe", "hpl_m": 3.14}
        instance.alarm("Far", "no_data", station="barge")
        instance.alarm("Beyond", "protection_level")
        await page.reload()
        await expect(page.locator("#reason")).to_contain_text("may be 3.14 m off")
        await expect(page.locator("#alarm-name")).to_have_text("Protection level")
        await expect(page.locator("body")).to_have_css("filter", "brightness(0.7)")
        await page.screenshot(path=tmp_path / "night.png")
        colours = [re.findall(r"[\d.]+", each) for each in await page.evaluate(COLOURS)]
        assert max(int(colour[2]) for colour in colours if colour) <= 32
        for part in ("#verdict", "#alarm", "#readouts"):
            await expect(page.locator(part)).to_be_in_viewport(ratio=1)
        overflows = (
            "[...document.querySelectorAll('html, dd')].some((n) => n.scrollWidth > n.clientWidth)"
        )
        assert not await page.evaluate(overflows)

        await page.click("#acknowledge")
        await expect(page.locator("#acknowledge")).to_be_hidden()
        acknowledged = [each["code"] for each in instance.hub.alarms() if each["acknowledged"]]
        assert acknowledged == ["protection_level"]


async def test_nothing_invalid_or_old_looks_valid(tmp_path):
    cause = "every satellite gives the same phase difference"
    changes = {}
    async with served(tmp_path) as instance, browser_page(360, 740) as page:
        await page.goto(f"{instance.url}/bridge")
        await expect(page.locator("#word")).to_have_text("No data")
        async with voyage(instance, changes):
            await expect(page.locator("#word")).to_have_text("Safe")
            changes["integrity"] = {"state": "unsafe", "hpl_m": None, "reason": cause}
            changes["notices"] = [{"code": "spoofing", "message": cause}]
            await expect(page.locator("#reason")).to_contain_text("signals may be false")
            await expect(page.locator("#speed")).to_have_text("\N{EN DASH}")
            await expect(page.locator("#track .own")).to_have_count(0)
            changes["notices"] = [{"code": "late_data", "message": cause}]
            changes["attitude"] = no_attitude(cause)
            await expect(page.locator("#reason")).to_contain_text("too late to steer by")
            await expect(page.locator("#heading")).to_have_text("\N{EN DASH}")
            changes.clear()
            await expect(page.locator("#track .own")).to_have_count(1)
        instance.statuses["pilot-1"]["stale_after_s"] = 0.3
        await expect(page.locator("#word")).to_have_text("No data")
        await expect(page.locator("#heading")).to_have_text("\N{EN DASH}")
        await expect(page.locator("#position")).to_have_css("text-decoration-line", "line-through")
        await page.goto(f"{instance.url}/bridge#ferry")
        await expect(page.locator("#reason")).to_have_text("There is no such station.")
        instance.heart.cancel()
        await expect(page.locator("#lost")).to_be_visible()


async def test_sound_stays_on_and_a_block_is_told(tmp_path):
    """Playwright's own queries count as a touch, so the page reports by itself until the click."""
    watch = """
      const start = OscillatorNode.prototype.start;
      OscillatorNode.prototype.start = function () { console.log("beep"); start.call(this); };
      setInterval(() => document.querySelector("#sound-blocked:not([hidden])") && console.log("blocked"), 100);
    """  # noqa: E501
    flags = ["--autoplay-policy=document-user-activation-required"]
    async with served(tmp_path) as instance, browser_page(flags=flags) as page:
        await page.goto(f"{instance.url}/bridge")
        await page.click("#sound")
        await page.goto("about:blank")
        await page.add_init_script(watch)
        instance.alarm()
        async with page.expect_console_message(lambda message: message.text == "blocked"):
            await page.goto(f"{instance.url}/bridge")
        async with page.expect_console_message(lambda message: message.text == "beep"):
            await page.click("#word")
        await expect(page.locator("#sound-blocked")).to_be_hidden()
        await expect(page.locator("#sound")).to_have_text("Sound on")


async def test_an_anonymous_reader_signs_in_to_acknowledge(tmp_path):
    async with (
        served(tmp_path, token="secret", anonymous_read=True) as instance,
        browser_page() as page,
    ):
        instance.alarm()
        await page.goto(f"{instance.url}/bridge")
        await expect(page.locator("#alarm-detail")).to_have_text("Too large")
        await expect(page.locator("#acknowledge")).to_be_hidden()
        await page.click("#offer-sign-in")
        await page.fill("#token", "secret")
        await page.get_by_role("button", name="Sign in").click()
        await expect(page.locator("#acknowledge")).to_be_visible()
