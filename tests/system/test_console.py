"""The web console, in headless Chromium."""

import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from rig import station
from rig.wait import PATIENCE

MARKUP = "<b>x</b>"
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic", "--no-proxy-server"]

expect.set_options(timeout=PATIENCE * 1000)


@pytest.fixture
def page():
    """It may raise no error, and ask nothing of any host but a node."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        page, faults = browser.new_page(viewport={"width": 1280, "height": 800}, ignore_https_errors=True), []
        page.on("pageerror", faults.append)
        page.on("console", lambda line: "Content Security" in line.text and faults.append(line.text))
        page.on(
            "request",
            lambda request: request.url.startswith(("http://127.", "https://127.")) or faults.append(request.url),
        )
        yield page
        browser.close()
        assert faults == []


def row(page, panel, text):
    return page.get_by_role("region", name=panel, exact=True).get_by_role("row").filter(has_text=text).first


def go(page, tab):
    page.get_by_role("navigation").get_by_role("link", name=tab).click()


def confirm(page, verb, outcome):
    dialog = page.get_by_role("dialog")
    dialog.get_by_role("button", name=verb).click()
    expect(dialog.get_by_role("status")).to_contain_text(outcome)
    dialog.get_by_role("button", name="Close").click()


def test_an_operator_runs_the_site_through_a_takeover(new_site, keep, page):
    site = new_site(station.POINTS + f"{MARKUP},analog-output,,,<i>,<img src=x>\n", plc={}, cluster={"failover": "1s"})
    plc = station.start(site, keep)
    a, b = site.nodes
    page.goto(f"http://{b.api}/#points")
    expect(row(page, "Points", "level").get_by_role("cell").nth(1)).to_have_text("0")
    plc.set("holding", 0, 321)
    expect(row(page, "Points", "level").get_by_role("cell").nth(1)).to_have_text("321")

    page.get_by_role("link", name=MARKUP).click()
    page.get_by_label("New value").fill("2.5")
    page.get_by_role("button", name="Set").click()
    expect(page.get_by_role("dialog")).to_contain_text(f"Command {MARKUP} to 2.5 <i>?")
    confirm(page, "Operate", "Accepted")
    expect(page.get_by_role("img", name="Trend").locator("path").first).to_have_attribute("d", re.compile("^M"))
    for tab, panel in [("Points", "Points"), ("Events", "Sequence of events"), ("History", "History")]:
        go(page, tab)
        expect(row(page, panel, MARKUP)).to_contain_text("2.5")
        assert page.locator("b, i, img").count() == 0

    go(page, "Overview")
    owner = row(page, "Duties", "device.plc").get_by_role("cell").nth(1)
    expect(owner).to_have_text("a")
    a.kill()
    expect(owner).to_have_text("b")
    expect(row(page, "Nodes", a.api)).to_contain_text("down")
    expect(row(page, "Takeovers", "failover")).to_contain_text("from node a")
    go(page, "Alarms")
    expect(row(page, "Standing alarms", "node-down")).to_contain_text("node a is down")
    go(page, "Masters")
    expect(row(page, "Events waiting for each master", "route.grid")).to_contain_text("2 analog")
    go(page, "Frames")
    expect(row(page, "Frame trace", "registers 321 0")).to_be_attached()

    page.goto(f"http://{b.api}/#points?point=run")
    page.get_by_role("button", name="On run").click()
    page.get_by_role("button", name="Cancel").click()
    page.get_by_role("button", name="On run").click()
    assert plc.writes == []
    confirm(page, "Operate", "Accepted")
    assert plc.writes == [("coil", 0, True)]
    page.get_by_role("link", name="limit").click()
    page.get_by_label("New value").fill("-1")
    page.get_by_role("button", name="Set").click()
    confirm(page, "Operate", "Not carried out")

    a.start()
    go(page, "Overview")
    page.get_by_role("button", name="Switch over to a").click()
    confirm(page, "Switch over", "Moved to node a")
    expect(owner).to_have_text("a")


def test_it_says_when_it_is_stale_and_then_sends_nothing(new_site, keep, page):
    site = new_site(station.POINTS, plc={})
    plc = station.start(site, keep)
    a, b = site.nodes
    page.goto(f"http://{b.api}/#points?point=run")
    page.get_by_role("button", name="On run").click()
    banner = page.locator("#banner")
    b.freeze()
    expect(banner).to_be_visible()
    confirm(page, "Operate", "Nothing was sent")
    b.thaw()
    expect(banner).to_be_hidden()
    b.kill()
    expect(banner).to_contain_text("Node b does not answer")
    banner.get_by_role("link", name="Open node a").click()
    expect(page.get_by_role("button", name="On run")).to_be_visible()
    assert a.api in page.url and plc.writes == []


def test_a_hundred_thousand_points_are_paged_and_searched(new_site, page):
    (a,) = (
        new_site("name,kind\n" + "".join(f"bay{number},analog\n" for number in range(100_000)), nodes="a").start().nodes
    )
    a.set(bay76543=7)
    page.goto(f"http://{a.api}/#points")
    page.get_by_role("button", name="Next page").click()
    expect(page.get_by_text("51\N{EN DASH}100 of 100,000")).to_be_visible()
    page.get_by_label("Search names").fill("BAY7654")
    expect(page.get_by_role("row")).to_have_count(12)
    page.get_by_label("Search names").fill("")
    page.get_by_label("Quality").select_option("good")
    expect(page.get_by_role("row")).to_have_text([re.compile("Name"), re.compile("^bay765437good")])


def test_the_variables_of_a_task_are_live_on_any_node(new_site, page):
    text = "PROGRAM main VAR_EXTERNAL level : INT; END_VAR VAR note : STRING; many : ARRAY[1..99] OF INT; END_VAR"
    site = new_site("name,kind\nlevel,analog").add_task(
        "main", f"{text} note := CONCAT('{MARKUP}', TO_STRING(level)); END_PROGRAM"
    )
    a, b = site.start().nodes
    page.goto(f"http://{b.api}/#logic")
    a.set(level=7)
    expect(row(page, "Variables", "main.note")).to_contain_text(f"'{MARKUP}7'")
    for first in ("51", "101"):
        page.get_by_role("button", name="Next page").click()
        expect(page.get_by_role("region", name="Variables")).to_contain_text(f"{first}\N{EN DASH}")
    page.get_by_label("Search variables").fill("many[99]")
    expect(page.get_by_role("region", name="Variables").get_by_role("row")).to_have_count(2)
    page.get_by_role("button", name="Stop task.main").click()
    confirm(page, "Stop", "Stopped")
    go(page, "Overview")
    expect(row(page, "Duties", "task.main")).to_contain_text("stopped")


def test_nothing_is_shown_before_a_login_or_after_a_logout(new_site, page):
    a, _ = new_site("name,kind\nlevel,analog\n").with_tls().start().nodes
    a.cli("users", "add", "ann", "--role", "administrator", typed="correct horse").check_returncode()
    page.goto(f"https://{a.api}/#points")
    dialog = page.get_by_role("dialog")
    dialog.get_by_label("User").fill("ann")
    dialog.get_by_label("Password").fill("a guess")
    page.keyboard.press("Enter")
    expect(dialog.get_by_role("alert")).to_contain_text("the user or the password is wrong")
    expect(page.get_by_text("level")).to_have_count(0)
    dialog.get_by_label("Password").fill("correct horse")
    dialog.get_by_role("button", name="Log in").click()
    expect(row(page, "Points", "level")).to_be_visible()
    expect(page.locator("header")).to_contain_text("ann, administrator")
    (cookie,) = page.context.cookies()
    assert (cookie["httpOnly"], cookie["secure"], cookie["sameSite"]) == (True, True, "Strict")
    page.get_by_role("button", name="Log out").click()
    expect(dialog.get_by_label("User")).to_be_visible()
    expect(page.get_by_text("level")).to_have_count(0)
    assert a.request("GET", "/api/v1/status", headers={"Authorization": f"Bearer {cookie['value']}"})[0] == 401


def test_the_active_steps_of_a_chart_are_live(new_site, page):
    chart = """PROGRAM main VAR_EXTERNAL go : BOOL; END_VAR INITIAL_STEP idle: END_STEP STEP filling: END_STEP
    TRANSITION FROM idle TO filling := go; END_TRANSITION END_PROGRAM"""
    a, b = new_site("name,kind\ngo,binary").add_task("main", chart).start().nodes
    page.goto(f"http://{b.api}/#logic")
    expect(row(page, "Active steps", "main.idle")).to_contain_text("T#")
    a.set(go=True)
    expect(row(page, "Active steps", "main.filling")).to_be_visible()
    expect(page.get_by_role("region", name="Active steps")).not_to_contain_text("idle")
