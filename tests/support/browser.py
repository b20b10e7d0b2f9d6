"""A page in headless Chromium that fails its test on a script error or a foreign request."""

from contextlib import asynccontextmanager

from playwright.async_api import async_playwright, expect

from tests.support.needs import program

expect.set_options(timeout=60_000)

_OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@asynccontextmanager
async def browser_page(width=1440, height=900, flags=(), **options):
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(
            executable_path=program("chromium"), args=[*_OFFLINE, *flags]
        )
        page = await browser.new_page(viewport={"width": width, "height": height}, **options)
        page.set_default_timeout(60_000)
        problems = []

        def note_console(message):
            expected = ("Failed to load resource", "WebSocket connection to")
            if message.type == "error" and not message.text.startswith(expected):
                problems.append(message.text)

        def note_request(request):
            if not request.url.startswith("http://127.0.0.1:"):
                problems.append(request.url)

        page.on("pageerror", problems.append)
        page.on("console", note_console)
        page.on("request", note_request)
        try:
            yield page
        finally:
            await browser.close()
            assert problems == []
