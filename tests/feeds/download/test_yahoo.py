"""Downloads through the real yfinance, with a stand-in in place of its HTTP session."""

import shutil
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sparsefolio.errors import DataError, OutputError, UntestedVersionError
from sparsefolio.feeds.download import cache
from sparsefolio.feeds.download.cache import Cache
from sparsefolio.feeds.sources import load_market
from sparsefolio.settings.data import DataSettings
from tests.feeds import yahoo_stand_in as stand_in
from tests.feeds.helpers import days_in, random_closes, warned
from tests.feeds.yahoo_stand_in import serve_membership

CLOSES = random_closes(("^GSPC", "^SP500TR", "AAA", "BRK-B", "ZZZ"), days=25, start="2024-03-01")
CLOSES = CLOSES.drop(pd.Timestamp("2024-03-29"))
MEMBERS = (
    "ticker,start_date,end_date\nAAA,2001-01-02,\nBRK.B,2024-03-15,\n"
    "GONE,2001-01-02,2024-03-15\nLONG-GONE,1996-01-02,1999-01-04\n"
)


@pytest.fixture(autouse=True)
def listed(yahoo):
    for symbol, close in CLOSES.items():
        yahoo.add(symbol, close, adj_close=close * 0.9, open=close * 0.99)


def load(tickers="AAA,BRK.B,ZZZ", **options):
    return load_market(DataSettings(tickers=tickers, factors="^GSPC", **options))


def test_a_download_is_adjusted_and_a_second_run_asks_nothing(yahoo):
    steps = []
    market = load_market(DataSettings(tickers="aaa,BRK.B"), lambda *step: steps.append(step))
    assert market.stocks == ("AAA", "BRK-B") and market.benchmark.name == "^SP500TR"
    expected = CLOSES.loc[:"2024-03-28", "BRK-B"]
    np.testing.assert_allclose(market.close["BRK-B"], expected * 0.9)
    np.testing.assert_allclose(market.open["BRK-B"], expected * 0.9 * 0.99)
    assert not warned(market, "price index")
    assert steps[-1] == ("Downloading from Yahoo", 8, 8)
    yahoo.lasting_faults["*"] = stand_in.INTERRUPT
    again = load_market(DataSettings(tickers="BRK-B,AAA"))
    assert (again.fingerprint(), again.warnings) == (market.fingerprint(), market.warnings)


@pytest.mark.parametrize("time", ["11:00", "16:05"])
def test_an_unfinished_bar_is_never_used_or_kept(yahoo, time):
    yahoo.set_clock(f"2024-03-28 {time}")
    assert days_in(load("AAA"))[-1] == "2024-03-27"
    assert Cache(None).load("AAA").last_day == date(2024, 3, 27)


def test_a_rescaled_history_replaces_the_cached_one(yahoo):
    load("AAA")
    yahoo.set_clock("2024-04-01 18:00")
    yahoo.add("AAA", CLOSES["AAA"] / 2)
    np.testing.assert_allclose(load("AAA").close["AAA"], CLOSES.loc[:"2024-04-01", "AAA"] / 2)


def test_a_bar_that_yahoo_adds_late_is_fetched(yahoo):
    complete = yahoo.bars["AAA"].copy()
    yahoo.bars["AAA"].loc["2024-03-28", ["open", "close", "adj_close"]] = np.nan
    assert np.isnan(load().close.loc["2024-03-28", "AAA"])
    assert not warned(load(offline=True), "cache")
    yahoo.bars["AAA"], yahoo.asked = complete, []
    assert load().close.loc["2024-03-28", "AAA"] == pytest.approx(complete.adj_close["2024-03-28"])
    assert yahoo.asked == ["AAA"]


def test_the_wanted_start_and_not_the_cache_decides_the_first_day():
    assert days_in(load("AAA", history_start="2024-03-20"))[0] == "2024-03-20"
    assert days_in(load("AAA"))[0] == "2024-03-01"
    assert days_in(load("AAA", history_start="2024-03-20"))[0] == "2024-03-20"


def test_an_interrupted_download_resumes(yahoo):
    yahoo.faults["BRK-B"].append(stand_in.INTERRUPT)
    with pytest.raises(KeyboardInterrupt):
        load()
    yahoo.asked.clear()
    assert load().stocks == ("AAA", "BRK-B", "ZZZ")
    assert yahoo.asked == ["BRK-B", "ZZZ"]


def test_an_unknown_symbol_is_named(yahoo):
    market = load("AAA,NOPE")
    assert market.stocks == ("AAA",) and warned(market, "unknown, renamed or delisted", "NOPE")
    assert yahoo.waited == 0


def test_an_excluded_symbol_is_not_asked_for(yahoo):
    market = load(exclude="BRK.B,TYPO")
    assert market.stocks == ("AAA", "ZZZ") and "BRK-B" not in yahoo.asked
    assert warned(market, "not in the data: TYPO.")


def test_a_passing_rate_limit_is_waited_out(yahoo):
    # Each refused request is repeated once at once, without the crumb.
    yahoo.faults["AAA"].extend([stand_in.RATE_LIMIT] * 4)
    assert "AAA" in load().stocks
    assert yahoo.waited == 5 + 20


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        (stand_in.RATE_LIMIT, "rate limit was reached: BRK-B, ZZZ"),
        (stand_in.NO_CONNECTION, r"could not be reached \(DNSError\): BRK-B, ZZZ"),
        (stand_in.SERVER_ERROR, "reported an error: Internal error: BRK-B"),
        (stand_in.GATEWAY_ERROR, "reported an error: Not found: BRK-B"),
        (stand_in.BAD_CRUMB, "reported an error: Invalid Crumb: BRK-B"),
        (stand_in.NO_RESULT, "HTTP 200 without prices: BRK-B"),
        (stand_in.MAINTENANCE_PAGE, r"could not be read \(\w+\): BRK-B"),
    ],
)
class TestAFailureIsNoDelisting:
    def test_on_a_first_download(self, yahoo, fault, reason):
        yahoo.lasting_faults["BRK-B"] = fault
        with pytest.raises(DataError, match=reason):
            load()
        yahoo.lasting_faults.clear()
        assert load().stocks == ("AAA", "BRK-B", "ZZZ")

    def test_on_a_refresh(self, yahoo, fault, reason):
        before = load()
        yahoo.set_clock("2024-04-03 18:00")
        yahoo.lasting_faults["BRK-B"] = fault
        after = load()
        assert after.fingerprint() == before.fingerprint()
        assert warned(after, "end on 2024-03-28", "session is 2024-04-03", "BRK-B")


def test_an_empty_reply_does_not_end_a_live_history(yahoo):
    load()
    yahoo.set_clock("2024-04-03 18:00")
    yahoo.lasting_faults["ZZZ"] = stand_in.NO_BARS
    assert warned(load(), "end on 2024-03-28", "ZZZ")


def test_a_dead_symbol_rests_and_its_error_holds_nothing_back(yahoo):
    yahoo.bars["ZZZ"] = yahoo.bars["ZZZ"].loc[:"2024-03-18"]
    load("AAA,NOPE,ZZZ")
    yahoo.set_clock("2024-04-01 18:00")
    yahoo.asked.clear()
    load("AAA,NOPE,ZZZ")
    assert yahoo.asked == ["^GSPC", "^SP500TR", "AAA"]
    yahoo.set_clock("2024-04-04 18:00")
    yahoo.lasting_faults |= dict.fromkeys(["NOPE", "ZZZ"], stand_in.SERVER_ERROR)
    market = load("AAA,NOPE,ZZZ")
    assert days_in(market)[-1] == "2024-04-04" and warned(market, "Internal error: NOPE, ZZZ")


def test_a_download_finishes_under_a_daily_quota(yahoo):
    yahoo.quota = 5
    with pytest.raises(DataError, match="rate limit"):
        load()
    yahoo.set_clock("2024-04-01 18:00")
    yahoo.quota = yahoo.requests + 3
    assert load().stocks == ("AAA", "BRK-B", "ZZZ")


def test_each_symbol_takes_one_request(yahoo):
    load("AAA")
    before = yahoo.requests
    load("AAA,BRK.B,GONE,NOPE,ZZZ")
    assert yahoo.requests - before == 4


@pytest.mark.parametrize("day", ["2024-03-20", "2024-03-28"], ids=["earlier", "unfinished bar"])
def test_later_splits_are_undone_in_the_price_paid(yahoo, day):
    yahoo.set_clock("2024-03-28 11:00")
    yahoo.splits["AAA"][day] = 4
    load("AAA")
    market, closes = load("AAA", offline=True), CLOSES.loc[:"2024-03-27", "AAA"]
    np.testing.assert_allclose(
        market.unadjusted["AAA"], closes * np.where(closes.index < day, 4, 1)
    )
    np.testing.assert_allclose(market.close["AAA"] * market.volume["AAA"], closes * 1e6)
    np.testing.assert_allclose(market.high["AAA"], closes * 0.9)
    assert "AAA" in market.as_traded


def test_offline_uses_the_cache_and_says_how_old_it_is(yahoo):
    with pytest.raises(DataError, match="--offline"):
        load(offline=True)
    load()
    yahoo.set_clock("2024-04-03 18:00")
    yahoo.lasting_faults["*"] = stand_in.INTERRUPT
    assert warned(load(offline=True), "end on 2024-03-28")


@pytest.mark.parametrize("left", [0, 1], ids=["nothing", "a stub"])
def test_a_history_that_yahoo_drops_is_kept(yahoo, left):
    before = load().close["ZZZ"]
    yahoo.set_clock("2024-04-01 18:00")
    stub = yahoo.bars.pop("ZZZ").loc["2024-04-01":]
    if left:
        yahoo.bars["ZZZ"] = stub
    market = load()
    assert market.close["ZZZ"].dropna().equals(before)
    assert warned(market, "cached ones are kept", "ZZZ")


def test_files_are_completed_from_yahoo_but_never_joined_with_it(yahoo, write):
    path = write("mine.csv", (CLOSES.loc[:"2024-03-28", ["AAA"]] * 7).to_csv())
    market = load("AAA,ZZZ", prices=path)
    np.testing.assert_allclose(market.close["AAA"], CLOSES.loc[:"2024-03-28", "AAA"] * 7)
    assert "ZZZ" in market.stocks and "AAA" not in yahoo.asked


class TestTheCache:
    def test_a_damaged_file_is_downloaded_again(self, yahoo):
        before = load("AAA")
        path = Cache(None).history_path("AAA")
        path.write_bytes(path.read_bytes()[:200])
        assert load("AAA").fingerprint() == before.fingerprint()

    def test_a_failed_write_leaves_the_old_file_and_no_litter(self, yahoo, monkeypatch):
        load("AAA")
        before = {path: path.read_bytes() for path in Cache(None).folder.iterdir()}

        def fill_the_disk(descriptor):
            raise OSError(28, "No space left on device")

        monkeypatch.setattr("os.fsync", fill_the_disk)
        yahoo.set_clock("2024-04-01 18:00")
        with pytest.raises(OutputError, match="No space left"):
            load("AAA")
        assert {path: path.read_bytes() for path in Cache(None).folder.iterdir()} == before

    def test_files_of_version_1_are_read(self, tmp_path):
        shutil.copytree(Path(__file__).parents[1] / "cache", tmp_path / "old")
        options = {"membership_url": "http://127.0.0.1/members.csv", "benchmark": "^GSPC"}
        market = load("sp500", cache=tmp_path / "old", offline=True, **options)
        assert market.close.to_dict("list") == {"AAA": [9, 10], "^GSPC": [5000, 5050]}
        assert market.members["AAA"].tolist() == [False, True]
        assert not market.as_traded and market.high is None

    def test_files_of_version_2_are_read(self, tmp_path):
        shutil.copytree(Path(__file__).parents[1] / "cache", tmp_path / "old")
        history = Cache(tmp_path / "old").load("BBB")
        assert history.bars[["close", "split", "raw_close"]].to_numpy().tolist() == [
            [9, 0, 18],
            [10, 2, 10],
        ]

    def test_a_delisting_that_version_1_recorded_is_checked_again(self, yahoo, monkeypatch):
        load("ZZZ")
        old = replace(
            Cache(None).load("ZZZ"), checked=date(2024, 4, 1), note="no longer has prices"
        )
        Cache(None).history_path("ZZZ").unlink()
        with monkeypatch.context() as patch:
            patch.setattr(cache, "FORMAT_VERSION", 1)
            Cache(None).save("ZZZ", old)
        yahoo.set_clock("2024-04-01 18:00")
        assert load("ZZZ").close["ZZZ"].notna().all()


class TestTheIndex:
    def test_past_and_present_members_are_downloaded(self, yahoo):
        with serve_membership(MEMBERS) as published:
            market = load("sp500", membership_url=published.url)
            load("SP500", membership_url=published.url)
        assert published.requests == 1 and "LONG-GONE" not in yahoo.asked
        assert market.stocks == ("AAA", "BRK-B") and warned(market, "GONE")
        assert market.members["BRK-B"].idxmax() == pd.Timestamp("2024-03-15")
        assert not any("GONE" in text for text in market.warnings_between(*market.sessions[-2:]))

    def test_a_renamed_member_is_downloaded_under_todays_ticker(self, yahoo, write):
        renames = write("renames.csv", "date,old,new\n2024-03-20,AAA,ZZZ\n")
        with serve_membership(MEMBERS) as published:
            options = {"membership_url": published.url}
            load("sp500", **options)
            assert "AAA" in load("sp500", renames=renames, offline=True, **options).stocks
            market = load("sp500", renames=renames, **options)
        assert market.stocks == ("BRK-B", "ZZZ") and market.members["ZZZ"].all()

    @pytest.mark.parametrize(
        "mishap", [{"status": 404}, {"text": "<html>Log in</html>"}, {"missing_bytes": 50}]
    )
    def test_a_bad_reply_never_replaces_a_good_list(self, yahoo, tmp_path, mishap):
        with serve_membership(MEMBERS) as published:
            load("sp500", membership_url=published.url)
            vars(published).update(mishap)
            yahoo.set_clock("2024-04-01 18:00")
            assert warned(load("sp500", membership_url=published.url), "copy of 2024-03-28")
            with pytest.raises(DataError, match="--membership-url"):
                load("sp500", membership_url=published.url, cache=tmp_path / "empty")

    def test_only_web_addresses_are_opened(self, tmp_path):
        with pytest.raises(DataError, match="not a web address"):
            load("sp500", membership_url=(tmp_path / "members.csv").as_uri())


def test_a_yfinance_without_its_reply_cache_still_downloads(monkeypatch):
    from yfinance.data import YfData

    monkeypatch.setattr(YfData, "cache_get", YfData.get)
    assert load().stocks == ("AAA", "BRK-B", "ZZZ")


@pytest.mark.parametrize("hook", ["yfinance.config", "yfinance.exceptions.YFPricesMissingError"])
def test_a_yfinance_that_cannot_report_errors_is_refused(monkeypatch, hook):
    monkeypatch.delattr(hook)
    with pytest.raises(UntestedVersionError, match=r'tell an outage.*pip install "yfinance=='):
        load()
