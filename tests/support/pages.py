"""Open pages in a real browser, at a laptop's and a phone's size."""

from axe_playwright_python.sync_playwright import Axe

LAPTOP = {"viewport": {"width": 1366, "height": 768}}
PHONE = {"viewport": {"width": 390, "height": 720}, "has_touch": True, "is_mobile": True}


def faults_of(page):
    """What axe-core finds on the page as it stands, and whether it is wider than the screen."""
    violations = Axe().run(page).response["violations"]
    faults = [(rule["id"], node["html"]) for rule in violations for node in rule["nodes"]]
    if page.evaluate("document.documentElement.scrollWidth") > page.viewport_size["width"]:
        faults.append(("wider than the screen", page.url))
    return faults
