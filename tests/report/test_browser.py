"""The main report in a real browser."""

import shutil

import pytest

import bayesrisk as br

BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not BROWSER, reason="Neither Chromium nor Chrome is installed")]
DESKTOP, PHONE, PAPER = {"width": 1366, "height": 768}, {"width": 360, "height": 740}, {"width": 688, "height": 1000}
SIDEWAYS = "document.documentElement.scrollWidth - innerWidth"
SPLIT_WORDS = r"""[...document.querySelectorAll("th, td")].flatMap(cell =>
    [...cell.textContent.matchAll(/\b\w{2,14}\b/g)].filter(word => {
        const range = new Range();
        range.setStart(cell.firstChild, word.index);
        range.setEnd(cell.firstChild, word.index + word[0].length);
        return range.getClientRects().length > 1;
    }).map(String))"""


@pytest.fixture(scope="module")
def report(danish_fit, tmp_path_factory):
    covers = [br.Cover("30 xs 20", name="a_very_long_name_without_any_space_in_it_at_all"), "50 xs 50", "200 xs 100"]
    br.write_report(danish_fit, out := tmp_path_factory.mktemp("report"), covers, unit="DKK m")
    return (out / "report.html").as_uri()


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=BROWSER)


@pytest.mark.parametrize("size", [DESKTOP, PHONE], ids=["desktop", "phone"])
def test_it_needs_no_network_logs_no_error_and_never_scrolls_sideways(browser, report, size):
    page, requests, messages = browser.new_page(viewport=size), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: messages.append(message.text))
    page.on("pageerror", messages.append)
    page.goto(report)
    assert [url for url in requests if not url.startswith("data:")] == [report] and messages == []
    assert page.evaluate(SIDEWAYS) <= 0
    assert page.evaluate("document.images.length > 10 && [...document.images].every(image => image.naturalWidth)")
    assert page.evaluate("(box => box.scrollWidth - box.clientWidth)(document.querySelector('#quote .scroll'))") <= 0


def test_the_first_screen_holds_the_price_the_verdict_and_the_tower(browser, report):
    (page := browser.new_page(viewport=DESKTOP)).goto(report)
    for part in ("#quote", "#price .passed", "#price img"):
        box = page.locator(part).bounding_box()
        assert box["y"] + box["height"] <= DESKTOP["height"], part


def test_the_contents_lead_to_each_section(browser, report):
    (page := browser.new_page(viewport=DESKTOP)).goto(report)
    page.get_by_role("link", name="Diagnostics").click()
    assert abs(page.locator("#diagnostics").bounding_box()["y"]) < 50
    assert page.evaluate("[...document.links].map(link => link.hash.slice(1))") == page.evaluate(
        "[...document.querySelectorAll('section')].map(section => section.id)"
    )


def test_on_paper_no_table_is_cut_off(browser, report):
    (page := browser.new_page(viewport=PAPER)).goto(report)
    page.emulate_media(media="print")
    hidden = "[...document.querySelectorAll('.scroll')].filter(box => box.scrollHeight > box.clientHeight + 1).length"
    assert page.evaluate(SIDEWAYS) <= 0 and page.evaluate(hidden) == 0
    assert page.pdf(format="A4").startswith(b"%PDF")


def test_no_ordinary_word_in_a_table_is_split_over_two_lines(browser, danish_fit, tmp_path):
    br.write_report(danish_fit, tmp_path, [br.Cover("30 xs 20", name="catastrophe")])
    split = {}
    for media, size in {"print": PAPER, "screen": PHONE}.items():
        (page := browser.new_page(viewport=size)).goto((tmp_path / "report.html").as_uri())
        page.emulate_media(media=media)
        split[media] = page.evaluate(SPLIT_WORDS)
    assert split == {"print": [], "screen": []}
