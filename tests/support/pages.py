"""Open pages in a real browser, at a laptop's and a phone's size."""

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

expect.set_options(timeout=60_000)

LAPTOP = {"viewport": {"width": 1366, "height": 768}}
PHONE = {"viewport": {"width": 390, "height": 720}, "has_touch": True, "is_mobile": True}


def opened(browser, url, size=LAPTOP, token=None):
    """With its scripts' errors in `errors`."""
    page = browser.new_context(**size, locale="en-US").new_page()
    page.set_default_timeout(60_000)
    page.errors = []
    page.on("pageerror", lambda error: page.errors.append(error))
    if token:
        page.add_init_script(f"sessionStorage.token = {token!r}")
    page.goto(url)
    return page


def faults_of(page):
    """What axe-core finds on the page as it stands, and whether it is wider than the screen."""
    violations = Axe().run(page).response["violations"]
    faults = [(rule["id"], node["html"]) for rule in violations for node in rule["nodes"]]
    if page.evaluate("document.documentElement.scrollWidth") > page.viewport_size["width"]:
        faults.append(("wider than the screen", page.url))
    return faults
