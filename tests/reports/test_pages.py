import csv
import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest

import sparsefolio as sf
from tests.support import MARKET, by_month, random_bars

SYMBOL = "=<img src=x onerror=alert(1)>"
BENCHMARK = "$<b>&{{v}}$"
TITLE = "</title><script>alert(2)</script> {{title}} & Co"

pytestmark = pytest.mark.xdist_group("pages")


def tearsheet_figure(path, row):
    """The benchmark's and the strategy's figure in a row of the metrics table."""
    cells = re.search(rf"<td>{row}[^<]*</td><td>(.*?)</td><td>(.*?)</td>", path.read_text("utf-8"))
    return [float(cell.rstrip("%").replace(",", "")) for cell in cells.groups()]


@pytest.fixture(scope="module")
def result():
    close = random_bars(months=15)[0].rename(columns={"S000": SYMBOL, MARKET: BENCHMARK})
    return sf.backtest(
        close,
        selector=["all", "capm"],
        size=3,
        factors=[BENCHMARK],
        risk_free=0.04,
        title=TITLE,
        jobs=1,
        data=pd.DataFrame({"symbol": close.columns[:-1], "<b>kind": [SYMBOL, "plain"] * 6}),
    )


@pytest.fixture(scope="module")
def folder(result, tmp_path_factory):
    out = tmp_path_factory.mktemp("pages") / "run"
    sf.save(result, out)
    return out


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    names = ("chromium", "chromium-browser", "google-chrome", "chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        pytest.skip("needs Chromium or Chrome on the PATH")
    offline = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=offline)


def visit(browser, path, width=1100):
    """The page, and everything that it fetched, raised or popped up."""
    for context in browser.contexts:
        context.close()
    page, incidents = browser.new_page(viewport={"width": width, "height": 800}), []
    page.on(
        "request", lambda r: r.url.startswith(("data:", path.as_uri())) or incidents.append(r.url)
    )
    page.on("pageerror", incidents.append)
    page.on("console", lambda message: incidents.append(message.text))
    page.on("dialog", lambda dialog: (incidents.append(dialog.message), dialog.dismiss()))
    page.goto(path.as_uri())
    return page, incidents


@pytest.mark.parametrize("name", ["report.html", "all/tearsheet.html"])
def test_pages_fetch_nothing_and_show_markup_as_text(browser, folder, name):
    page, incidents = visit(browser, folder / name)
    assert incidents == []
    assert page.title().startswith(TITLE)
    assert page.inner_text("h1").startswith(TITLE)
    assert page.locator("h1 script, b, img[src=x]").count() == 0
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")


def test_the_report_leads_with_the_verdict_and_lists_the_holdings(browser, folder, result):
    page, _ = visit(browser, folder / "report.html")
    assert page.inner_text("#verdict") == result.verdict
    assert page.locator("#verdict").bounding_box()["y"] < 200
    assert page.get_by_role("rowheader", name=SYMBOL).count() >= 1
    assert page.locator("#warnings li").all_inner_texts() == result.warnings
    page.get_by_role("link", name="tearsheet").first.click()
    assert "QuantStats" in page.inner_text("h4")


def test_the_reader_can_hover_zoom_hide_and_choose_a_rebalance(browser, folder, result):
    page, incidents = visit(browser, folder / "report.html")
    assert page.locator("#leads .errorbar").count() == 1  # `all` has no verdict.
    page.locator("#growth").scroll_into_view_if_needed()
    box = page.locator("#growth").bounding_box()
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    page.mouse.move(x, y)
    page.locator("#growth .hoverlayer .legend").wait_for()
    day, *labels = page.locator("#growth .hoverlayer text").all_text_contents()
    equity = result.strategies["capm"].equity["equity"]
    assert f"capm : {equity[day] / equity.iloc[0]:.3f}×" in labels
    assert any(label.startswith(BENCHMARK) for label in labels), labels

    page.mouse.down()
    page.mouse.move(x + 150, y, steps=3)
    page.mouse.up()
    page.wait_for_function(
        "() => document.getElementById('drawdown').layout.xaxis.range[0] > '2020-06'"
    )
    # Plotly times a double click itself, and a busy machine can be too slow for it.
    for _ in range(10):
        page.wait_for_timeout(400)
        if page.evaluate("document.getElementById('growth').layout.xaxis.range[0] < '2020-03'"):
            break
        page.mouse.dblclick(x, y, delay=30)
    page.locator("#growth .xtick", has_text="2021").first.wait_for()
    page.get_by_label("capm").uncheck()
    assert "capm" not in page.evaluate("document.getElementById('growth').data.map(t => t.name)")

    own = result.strategies["capm"]
    page.select_option("#selector", label="capm")
    page.select_option("#rebalance", label="2020-05-01")
    trades = own.trades[own.trades["date"] == "2020-05-01"]
    held = own.holdings[own.holdings["date"] == "2020-05-01"]
    expected = [held, trades[trades["shares"] > 0], trades[trades["shares"] < 0]]
    for card, rows in zip(page.locator("#portfolio > div").all(), expected, strict=True):
        assert card.locator("tbody th").all_inner_texts() == rows["symbol"].tolist()
    assert incidents == []


def test_the_leads_parts_unfold_on_a_phone_with_the_users_text_as_text(browser, folder, result):
    page, incidents = visit(browser, folder / "report.html", width=375)
    section = page.locator("#attribution > details").last
    assert not section.get_by_text("Added most").is_visible()
    for summary in section.locator("summary").all():
        summary.click()
    lead = f"{result.strategies['capm'].skill.lead:+.2%}"
    assert section.get_by_role("row", name="The lead").inner_text().endswith(lead)
    assert section.get_by_text("By <b>kind").is_visible()
    assert section.get_by_role("rowheader", name=SYMBOL).count() >= 1
    section.locator(".scatterlayer .trace").first.wait_for(state="attached")
    assert page.locator("ul.legend").inner_text().split() == ["capm"]
    assert page.evaluate("document.documentElement.scrollWidth") == 375
    assert incidents == []


def test_a_monthly_track_record_has_its_pages(browser, result, tmp_path):
    equity = result.strategies["capm"].equity["equity"].resample("ME").last().iloc[:-1]
    judged = sf.judge(equity, result.benchmark.equity.to_frame("SPY"))
    sf.save(judged, tmp_path / "run")
    page, incidents = visit(browser, tmp_path / "run" / "report.html", width=375)
    assert page.inner_text("h2") == "Lead over SPY"
    assert page.locator("#growth .scatterlayer .trace").count() == 2
    assert (incidents, page.locator("#rebalances").count()) == ([], 0)
    volatility = tearsheet_figure(tmp_path / "run/equity/tearsheet.html", "Volatility")[1]
    assert volatility == pytest.approx(100 * equity.pct_change().std() * 12**0.5, abs=0.01)


def test_the_report_fits_a_phone_and_prints(browser, folder):
    page, _ = visit(browser, folder / "report.html", width=375)
    assert page.evaluate("document.documentElement.scrollWidth") == 375
    assert page.locator("#growth svg").first.bounding_box()["width"] <= 375
    page.set_viewport_size({"width": 688, "height": 900})
    page.emulate_media(media="print")
    assert page.evaluate("document.documentElement.scrollWidth") == 688


def test_the_tearsheet_agrees_with_the_summary_under_a_risk_free_rate(folder):
    summary = json.loads((folder / "summary.json").read_text())
    both = summary["benchmark"], summary["strategies"]["capm"]
    for row, key, scale in [
        ("Cumulative Return", "total_return", 100),
        ("CAGR", "cagr", 100),
        ("Sharpe", "sharpe", 1),
    ]:
        shown = tearsheet_figure(folder / "capm" / "tearsheet.html", row)
        np.testing.assert_allclose(shown, [scale * own[key] for own in both], atol=0.0051)


@pytest.mark.parametrize("name", ["trades.csv", "holdings.csv"])
def test_a_symbol_that_looks_like_a_formula_stays_text(folder, name):
    with (folder / "all" / name).open(encoding="utf-8") as file:
        assert f"'{SYMBOL}" in {row["symbol"] for row in csv.DictReader(file)}


@pytest.mark.parametrize(
    "options", [{"selector": by_month({})}, {"selector": "capm", "end": "2020-02-03"}]
)
def test_an_idle_or_one_day_run_still_gets_its_pages(tmp_path, options):
    sf.save(sf.backtest(random_bars()[0], jobs=1, **options), tmp_path / "run")
    (sheet,) = (tmp_path / "run").glob("*/tearsheet.html")
    assert "nothing to draw" in sheet.read_text()
    assert not re.search(r">nan|\bnan%", (tmp_path / "run" / "report.html").read_text("utf-8"))


def test_a_quantstats_that_would_realign_dates_makes_no_tearsheet(result, tmp_path, monkeypatch):
    monkeypatch.setattr("quantstats.reports.html", lambda *series, rf, output, **more: None)
    sf.save(result, tmp_path / "run")
    assert "lacks the argument" in (tmp_path / "run" / "capm" / "tearsheet.html").read_text()
