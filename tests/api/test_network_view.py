"""The network's map, table, badges, metrics and report, with statuses of known values."""

import asyncio
import re

import pytest
from playwright.async_api import expect

from surefix.alarms import AlarmBoard
from surefix.monitor.summary import before_any_report
from tests.support.bridge import vessel_record
from tests.support.browser import browser_page
from tests.support.instance import served

MARKUP = "<img src=x onerror=alert(1)><b>Ærø</b>"
CENTRE = "node => [node.getScreenCTM().e, node.getScreenCTM().f]"


def watch(instance, name, lat_deg, lon_deg, to=(), **changes):
    lines = [{"to": each, "length_m": 9e3, "fix": "fixed", "used": True} for each in to]
    figures = {"satellites": 12, "multipath_m": 0.3, "completeness": 1.0, "latency_s": 0.4}
    reference = before_any_report("net", None) | figures | {"lat_deg": lat_deg, "lon_deg": lon_deg}
    reference |= {"health": "sound", "displacement_enu_m": [0.001, 0.0, 0.002], "baselines": lines}
    instance.statuses[name] |= {"role": "reference", "reference": reference | changes}


async def test_the_map_shows_who_moved_and_which_way(tmp_path):
    async with served(tmp_path, stations="abc") as instance, browser_page() as page:
        watch(instance, "a", -17.0, 179.9, "bc")
        watch(instance, "b", -17.0, -179.9, "ac")
        watch(instance, "c", -16.9, 179.9, "ab", health="moved", displacement_enu_m=[-0.1, 0.1, 0])
        instance.statuses["c"]["name"] = MARKUP
        instance.boards["net"] = AlarmBoard("net")
        instance.alarm(MARKUP, "satellite_fault", "net")
        await page.goto(f"{instance.url}/#c")
        await expect(page.locator("#station-state")).to_have_text("Moved")  # its position is safe
        await page.click("#network-link")

        await expect(page.locator(".baseline")).to_have_count(3)
        for part in ("#network-alarms", ".marker[data-state=unsafe]", "#stations tr:first-child"):
            await expect(page.locator(part)).to_contain_text(MARKUP)
        assert await page.locator("main img").count() == 0
        a, b, c = [await page.locator(f"[data-id={n}] path").evaluate(CENTRE) for n in "abc"]
        assert (b[0] - a[0]) / (a[1] - c[1]) == pytest.approx(2 * 0.9566, rel=0.02)
        turn = await page.get_attribute(".arrow[data-station=c]", "transform")
        assert turn.endswith("rotate(-135)")
        await page.click("#zoom-in")
        wider = await page.locator("[data-id=b] path").evaluate(CENTRE)
        assert wider[0] > b[0] + 100
        await page.click("#zoom-all")

        instance.statuses["a"] |= {"data_age_s": 99.0}
        await expect(page.locator("#stations [data-id=a]")).to_have_text(
            "aStale" + 8 * "\N{EN DASH}"
        )
        await expect(page.locator("#arrows .arrow")).to_have_count(2)
        instance.heart.cancel()
        await expect(page.locator("#stations .badge")).to_have_text(["Stale"] * 3)


async def test_the_table_sorts_and_filters_300_stations(tmp_path):
    names = [f"s{n}" for n in range(300)]
    async with served(tmp_path, stations=names) as instance, browser_page() as page:
        for n, name in enumerate(names):
            watch(
                instance,
                name,
                50 + n // 20 / 4,
                n % 20 / 3,
                names[n + 1 : n + 2],
                multipath_m=n * 7 % 300 / 100,
            )
        instance.statuses["s150"]["reference"] |= {"health": "suspect", "multipath_m": None}
        await page.goto(f"{instance.url}/network")
        first, rows = page.locator("#stations td a").first, page.locator("#stations tr")
        await expect(page.locator("#count")).to_have_text("299 of 300 sound")
        await expect(page.locator(".marker")).to_have_count(300)
        await expect(first).to_have_text("s150")
        for wanted in ("s257", "s0"):
            await page.get_by_role("button", name="Multipath").click()
            await expect(first).to_have_text(wanted)
            await expect(rows.last).to_contain_text("s150")
        await page.fill("#search", "S29")
        await expect(rows).to_have_count(11)
        await page.fill("#search", "")
        await page.check("#troubled")
        await expect(rows).to_have_count(1)
        assert await page.evaluate("document.documentElement.scrollHeight") <= 900


async def test_prometheus_gets_a_stations_figures_only_while_they_are_fresh(tmp_path):
    async with served(tmp_path, stations="a") as instance:
        watch(instance, "a", 0, 0, health="moved", displacement_enu_m=[0.1, -0.2, 0.0])
        instance.beat()
        labels = {"station": "a", "network": "net"}
        assert instance.metric("station_displacement_meters", axis="north", **labels) == -0.2
        assert instance.metric("station_multipath_meters", **labels) == 0.3
        assert instance.metric("station_slips_per_1000", **labels) is None
        instance.statuses["a"]["data_age_s"] = 99.0
        instance.beat()
        assert instance.metric("station_multipath_meters", **labels) is None
        assert instance.metric("station_health", health="moved", **labels) == 1


async def test_the_daily_report_counts_the_day_and_is_saved_with_a_token(tmp_path):
    async with served(tmp_path, token="secret") as instance, browser_page() as page:
        alarm = instance.alarm(MARKUP)
        day = alarm["raised_utc"][:10]
        for minute in [*range(600), *range(900, 1020)]:
            time_utc = f"{day}T{minute // 60:02d}:{minute % 60:02d}:00.000Z"
            record = vessel_record(0, state="safe" if minute < 360 else "unsafe")
            instance.publish_record(record | {"time_utc": time_utc})
            instance.store.add_displacement("pilot-1", time_utc, [0.012, 0, 0], [0.005] * 3)
        instance.client.headers["Authorization"] = "Bearer secret"
        route = "/api/v1/stations/pilot-1/report"
        assert "no epochs" in (await instance.client.get(route, params={"date": "2001-01-01"})).text
        assert (await instance.client.get(route, params={"date": "9999-12-31"})).status_code == 422
        assert (await instance.client.get(route.replace("-1", "-2"))).status_code == 404

        await page.goto(instance.url)
        await page.fill("#token", "secret")
        await page.get_by_role("button", name="Sign in").click()
        async with page.expect_download() as download:
            await page.click("#report")
        saved = await asyncio.to_thread((await (await download.value).path()).read_text)
        assert "<td>Received</td><td>720</td><td>50.00</td>" in saved
        assert "<td>Safe</td><td>360</td><td>25.00</td>" in saved
        assert "<td>East</td><td>12.0</td>" in saved

        response = await instance.client.get(route)
        assert "script" not in response.headers["content-security-policy"]
        assert len(re.findall('<img alt="[^"]*" src="data:image/png', response.text)) == 4
        assert MARKUP not in response.text and "&lt;b&gt;Ærø" in response.text
