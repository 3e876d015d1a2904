"""The factsheets and the overview: what they show, when they are written, and that they open offline."""

import datetime as dt
import shutil

import pytest

from index_pipelines.admin import reporting
from index_pipelines.admin.status import states_of
from index_pipelines.runner.pipeline import Pipeline
from tests.desk import price_rows
from tests.review.markets import sessions
from tests.servers import wait_for

DAYS = sessions("XNYS", "2023-06-01", "2024-06-28").tolist()
SCRIPT = "<script>document.title='taken'</script>"


@pytest.fixture
def page(desk):
    """Returns the path of a factsheet in which every text from the user looks like markup.

    The security `<script>` rises from 100 to 130, and B stands still.
    """
    closes = {"<script>": [100 + 30 * day / (len(DAYS) - 1) for day in range(len(DAYS))], "B": [100] * len(DAYS)}
    desk.load_toy(DAYS, closes)
    desk.load(
        securities=[
            {
                "security_id": "<script>",
                "currency": "USD",
                "country": "DE",
                "name": SCRIPT,
                "industry": "<b>x" + "y" * 80,
            }
        ]
    )
    desk.rulebook(base_date=DAYS[0], live_date="2024-01-02", name=SCRIPT, assumptions=[SCRIPT])
    desk.step()
    desk.load(prices=price_rows(["2024-02-01"], **{"<script>": [50]}))
    desk.step()
    return desk.folder / desk.do("report", "toy", "--output", desk.folder / "sheet.html").out.strip()


def test_a_factsheet_has_its_figures_and_marks_and_no_markup_of_the_users(page):
    html = page.read_text(encoding="utf-8")
    for words in (
        "1,150.00",
        "+15.00%",
        "56.52%",
        "before 2 Jan 2024 are back-tested",
        "close of &lt;script&gt; on 2024-02-01",
        "not official",
    ):
        assert words in html
    assert "<script" not in html
    assert "<b>" not in html
    assert "is generated" not in html


def follow(desk):
    """Refreshes the reports, as the end of a run does, and returns the time at which each was written."""
    pipeline, now = Pipeline(desk.home), dt.datetime.now(dt.UTC)
    reporting.refresh_reports(pipeline, states_of(pipeline, [pipeline.rulebook("toy")], now), now)
    return {path.name: path.stat().st_mtime_ns for path in (desk.path / "reports").glob("*.html")}


def test_the_reports_follow_a_publication_and_are_otherwise_left(toy):
    toy.step("2024-01-04")
    first = follow(toy)
    assert (sorted(first), follow(toy)) == (["_overview.html", "toy.html"], first)
    toy.step()
    follow(toy)
    for name in first:
        assert "5 Jan 2024" in (toy.path / "reports" / name).read_text(encoding="utf-8")


@pytest.mark.slow
def test_many_factsheets_are_left_to_a_process_of_their_own(toy, monkeypatch):
    toy.step()
    monkeypatch.setattr(reporting, "_MOST_WHILE_WAITING", 0)
    monkeypatch.setattr(reporting, "factsheet", None)
    follow(toy)
    folder = toy.path / "reports"
    wait_for("the reports", lambda: (folder / ".headlines.json").exists() or (folder / ".errors.txt").read_text())
    assert "1,050.00" in (folder / "_overview.html").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("width", [1280, 390])
def test_a_factsheet_opens_offline_in_chromium(page, width):
    from playwright.sync_api import sync_playwright

    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        tab, requested = browser.new_page(viewport={"width": width, "height": 800}, offline=True), []
        tab.on("request", lambda request: requested.append(request.url))
        tab.goto(page.as_uri())
        assert requested == [page.as_uri()]
        assert tab.title() == tab.inner_text("h1") == SCRIPT
        assert tab.evaluate("document.documentElement.scrollWidth") <= width
        assert [chart.bounding_box()["width"] > 0.6 * width for chart in tab.locator("svg:visible").all()] == [True]
        assert 1 <= tab.pdf(format="A4").count(b"/Type /Page\n") <= 2
