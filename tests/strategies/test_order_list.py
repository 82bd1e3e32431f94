"""`sparsefolio orders`, on an account small enough to check by eye."""

import io
import json
from pathlib import Path

import pandas as pd
import pytest

import sparsefolio as sf
from sparsefolio.decisions.configuring import policies_of
from sparsefolio.feeds.holdings import read_holdings
from sparsefolio.settings.paper import OrderSettings
from sparsefolio.strategies.order_list import list_orders
from tests.support import FREE, MARKET, random_bars, write_bars

LAST = {"AAA": 100, "BBB": 50, "BRK-B": 20, "DDD": 10, MARKET: 1000}
RUN_FILE = """
prices = "prices.csv"
selector = "scores.csv"
size = 2
cash = 1_000_000
commission_bps = 0
slippage_bps = 0
"""
# 1,200 AAA and 10 BRK.B are worth 120,200, which makes 60,100 for each of BBB and BRK-B.
EXPECTED = [["AAA", -1200, 100, -120_000], ["BBB", 1202, 50, 60_100], ["BRK-B", 2995, 20, 59_900]]
EXPORTS = {
    "plain": "symbol,shares\nAAA,1200\nBRK.B,10\n",
    "title and totals": '"Positions for account X as of 04:00 PM ET, 2020/02/28"\n\n'
    '"Symbol","Description","Qty (Quantity)","Price"\n"AAA","A INC","1,200","$100.00"\n'
    '"BRK/B","B","10","$20.00"\n"Cash & Cash Investments","--","--","--"\n'
    '"Account Total","--","--","--"\n',
    "lots and small print": "Account Number,Symbol,Quantity,Last Price\nZ1,SPAXX**,,,\n"
    "Z1,AAA,1000,$100.00,\nZ2,AAA,200,$100.00,\nZ1,BRK B,10,$20.00,\nZ1,Pending Activity,,,\n\n"
    '"The data is provided as is, for information."\n\n"Date downloaded 02/28/2020 4:01 PM ET"\n',
    "trades below": "Account,Symbol,Shares,Share Price\n1,AAA,1200,100\n1,BRK B,10,20\n\n\n"
    "Account,Trade Date,Transaction Type,Symbol,Shares\n1,2020-01-02,Buy,DDD,7\n",
    "orders below": "symbol,shares\nAAA,1200\nBRK.B,10\n\nsymbol,side\nDDD,buy\n",
    "a side for each position": "symbol,qty,side,rating\nAAA,1200,long,Buy\nBRK.B,10,long,Sell\n",
    "semicolons": "Instrument;Qty.;Avg. cost\naaa;1.200;99,50\nBRK-B;10;19,25\n",
}


@pytest.fixture
def orders(cli):
    """The adjusted closes are half the real ones, as if a later dividend were known."""
    close = random_bars(stocks=4)[0].loc[:"2020-02-28"].set_axis(list(LAST), axis=1)
    close = (close / close.iloc[-1] * pd.Series(LAST)).stack().rename_axis(["date", "symbol"])
    pd.DataFrame({"close": close, "adj_close": close / 2}).to_csv("prices.csv")
    Path("scores.csv").write_text("date,AAA,BBB,BRK-B,DDD\n2020-02-28,2,4,3,1\n")
    Path("run.toml").write_text(RUN_FILE)

    def run(holdings, *flags):
        Path("held.csv").write_text(holdings)
        return cli("orders", "run.toml", "--holdings", "held.csv", "--format", "csv", *flags)

    return run


def rows(ran):
    assert ran.code == 0, ran.err
    return pd.read_csv(io.StringIO(ran.out)).to_numpy().tolist()


@pytest.mark.parametrize("export", EXPORTS)
def test_exports_give_real_shares_sales_first_and_ignore_the_backtests_cash(orders, export):
    assert rows(orders(EXPORTS[export], "--cash", 1)) == EXPECTED


def test_python_and_json_give_the_same(orders):
    printed = json.loads(orders(EXPORTS["plain"], "--cash", 1, "--format", "json").out)
    assert ([[*o.values()] for o in printed["orders"]], printed["cash_left"]) == (EXPECTED, 1)
    held = pd.Series({"AAA": 1200, "BRK.B": 10})
    for holdings in (held, held.to_dict(), held.to_frame("Quantity"), "held.csv"):
        table = sf.orders(
            "prices.csv", holdings=holdings, cash=1, selector="scores.csv", size=2, **FREE
        )
        assert table.to_numpy().tolist() == EXPECTED


def test_the_holdings_are_the_previous_picks_and_costs_never_overdraw(orders):
    kept = rows(orders(EXPORTS["plain"], "--keep", 3, "--commission-per-order", 30, "--fractional"))
    assert [row[0] for row in kept] == ["AAA", "BRK-B"]
    assert -60.05 < sum(row[3] for row in kept) <= -60


def test_a_new_account_and_one_with_other_investments(orders):
    assert [row[1] for row in rows(orders("symbol,shares\n", "--cash", 1001))] == [10, 25]
    ran = orders(EXPORTS["plain"] + "BND,5\n", "--cash", 1)
    assert (rows(ran), "neither sold nor counted: BND" in ran.err) == (EXPECTED, True)


@pytest.mark.parametrize(
    ("holdings", "fault"),
    [
        ("symbol,shares\n", "neither stocks nor cash"),
        ("symbol,shares\nX,1\nY,1\nAAA,1\n", "lacks 2 of the 3 holdings"),
        ("symbol,shares\nAAA,-5\n", "short AAA"),
        ("symbol,shares\nAAA,\nBBB,1\n", "line 2: AAA has no number of shares"),
        ('symbol,shares\nAAA,"1,200"\n', "--decimal"),
        ("symbol,weight\nAAA,0.5\n", "--columns symbol=NAME,shares=NAME"),
        ("symbol,side,quantity\nAAA,sell,5\n", "lists trades"),
        ("Date,Action,Symbol,Quantity\n2020-01-02,Buy,AAA,9\n2020-02-03,Sell,AAA,4\n", "trades"),
        ("Run Date,Action,Symbol,Quantity\n01/15/2020,YOU BOUGHT A INC,AAA,9\n", "lists trades"),
        ("symbol,side,quantity\nAAA,Verkauf,5\n", "lists trades"),
        ("symbol,shares\nAAA,5\n\nsymbol,shares,action\nAAA,7,hold\n", "in another table"),
        ("symbol,qty,side\nAAA,5,Short\n", "short AAA"),
        ("date,symbol,shares\n2020-01-02,AAA,5\n2020-02-03,AAA,6\n", "on several dates"),
    ],
)
def test_holdings_that_would_give_wrong_orders_are_refused(orders, holdings, fault):
    ran = orders(holdings)
    assert (ran.code, fault in ran.err) == (2, True)


def test_a_holding_under_its_old_symbol_follows_the_renames(orders):
    settings = OrderSettings(selector="scores.csv", size=2, cash=1, **FREE)
    held, _ = read_holdings({"OLD": 1200, "BRK-B": 10}, settings)
    market, (policy,) = sf.load_market("prices.csv"), policies_of(settings)
    made = list_orders(market, policy, held, settings, None, lambda s, *_: s.replace("OLD", "AAA"))
    assert made.table.to_numpy().tolist() == EXPECTED


def test_renames_reach_the_holdings_from_python(tmp_path):
    (tmp_path / "renames.csv").write_text("date,old,new\n2020-02-12,OLD,S001\n")
    options = {"selector": "momentum", "size": 2, "renames": tmp_path / "renames.csv"}
    write_bars(random_bars(), tmp_path / "prices.csv")
    for prices in (tmp_path / "prices.csv", random_bars()[0]):
        renamed, plain = (
            sf.orders(prices, holdings={name: 500}, **options) for name in ("OLD", "S001")
        )
        pd.testing.assert_frame_equal(renamed, plain)


def test_every_format_shows_the_holdings_that_were_read(orders):
    held = "Symbol,Quantity\nAAA,1200\nBRKB,10\nBND,5\n"
    for shown in (orders(held).err, orders(held, "--format", "table").out):
        text = " ".join(shown.split())
        assert "AAA 1,200 shares at 100.0000 = 120,000.00 BRK-B 10 shares at 20.0000" in text
        assert "BND 5 shares left alone Value of the holdings: 120,200.00" in text
    printed = json.loads(orders(held, "--format", "json").out)
    assert [one["value"] for one in printed["holdings"]] == [120_000, 200, None]
    assert printed["holdings_value"] == 120_200


def test_columns_name_the_holdings_roles_and_isins_are_refused(orders):
    named = ["--columns", "symbol=Kod,shares=Adet", "--cash", 1]
    assert rows(orders("Kod;Adet\nAAA;1200\nBRK.B;10\n", *named)) == EXPECTED
    assert "need tickers" in orders("Kod;Adet\nUS0000000002;70\n", *named).err
