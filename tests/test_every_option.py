"""Every declared option, on every entry point, changes the outcome or is named as idle."""

import logging
import re
import shutil
from pathlib import Path

import backtrader as bt
import pandas as pd
import pytest

import sparsefolio as sf
from sparsefolio.settings.applying import DECLARED
from sparsefolio.settings.fields import Tag, flag_name, option_of
from sparsefolio.settings.paper import OrderSettings
from tests.support import MARKET, long_bars

PLUGIN = """
import numpy as np

def rank(window, sign=1):
    # Any change in what a selector sees reshuffles these scores.
    seen = window.returns.sum() + window.factors.sum().sum() + window.rng().random()
    return sign * np.sin(1e6 * seen)

def all_but_cash(window):
    return rank(window).head(0 if window.date.month > 2 else 9)

def tilted(window):
    return window.scores.rank() / 10

def by_field(window):
    return window.data["pe"].dropna()
"""
BASE = {"prices": "prices.csv", "selector": "plugin.py:rank", "size": 3}
FIELD = {"data": "data.csv", "selector": "plugin.py:by_field"}
ALL = {"size": 8}

# For each option a value, and the other options without which that could change nothing.
CASES = {
    "prices": ("other.csv", {}),
    "tickers": ("S001,S002", {"offline": True}),
    "membership": ("members.csv", {}),
    "renames": ("renames.csv", {"membership": "old-members.csv", **ALL}),
    "risk_free": (0.2, {}),
    "factors": ("^DJI", {}),
    "factor_file": ("factors.csv", {}),
    "benchmark": ("S006", ALL),
    "fund": ("S006", {"selector": "plugin.py:all_but_cash", **ALL}),
    "exclude": ("S001", ALL),
    "data": ("data.csv", {"selector": FIELD["selector"]}),
    "data_lag": (75, FIELD),
    "columns": ("adj_close=open", {}),
    "date_order": ("day-first", FIELD | {"data": "dates.csv"}),
    "decimal": ("comma", {"prices": "commas.csv", "min_price": 100, **ALL}),
    "encoding": ("cp1251", FIELD | {"data": "cyrillic.csv", "max_per": {"отрасль": 1}}),
    "duplicates": ("last", FIELD | {"data": "twice.csv"}),
    "values": ("percent-returns", {"prices": "returns.csv", "start": "2020-03-02"}),
    "factor_unit": ("fraction", {"factor_file": "small-factors.csv"}),
    "rate_unit": ("yearly-percent", {"risk_free": "rate.csv"}),
    "history_start": ("2010-01-01", {}),
    "membership_url": ("http://127.0.0.1:9/members.csv", {}),
    "cache": ("kept", {"selector": "lars-lasso", "factors": f"{MARKET},^DJI"}),
    "cache_rankings": (False, {"selector": "lars-lasso", "cache": "kept"}),
    "offline": (True, {}),
    "calendar": ("24/7", {"prices": "february.csv"}),
    "selector": ("capm", {}),
    "param": ({"sign": -1}, {}),
    "size": (2, {}),
    "lookback": (2, {"start": "2020-03-02"}),
    "weights": ("plugin.py:tilted", {}),
    "seed": (5, {}),
    "rebalance": ("weekly", {}),
    "keep": (7, {}),
    "min_price": (100, ALL),
    "min_dollar_volume": (5e6, ALL),
    "max_per": ({"sector": 1}, {"data": "data.csv"}),
    "short": (2, {}),
    "exposure": ("0.5,0", {}),
    "hedge": ("S006", {}),
    "rebalance_months": ("1,2", {}),
    "delay": (3, {"start": "2020-03-02"}),
    "allow_stale": ("S005", ALL),
    "borrow_bps": (5000, {"short": 2}),
    "commission_bps": (300, {}),
    "commission_per_share": (2, {}),
    "commission_per_order": (5000, {}),
    "commission_minimum": (5000, {}),
    "slippage_bps": (300, {}),
    "impact_bps": (2000, {}),
    "volume_cap": (0.001, {}),
    "fractional": (True, {}),
    "min_trade": (500_000, {}),
    "cash": (5000, {}),
    "cash_interest": (True, {"risk_free": 0.2, "min_trade": 500_000}),
    "delisting_return": (-0.5, ALL),
    "delist_after": (2, ALL),
    "start": ("2020-04-01", {"keep": 7}),
    "end": ("2020-03-20", {}),
    "chance": (7, {}),
    "deposits": ("none", {}),
    "walk_forward": (True, {}),
    "log": ("kept/tries.sqlite", {}),
    "open_holdout": (True, {}),
    "out": ("elsewhere", {}),
    "broker": ("nobody", {}),
    "state": ("elsewhere", {}),
    "as_of": ("2020-03-03", {}),
    "accept_data": (True, {"prices": "patchy.csv"}),
    "alpaca_feed": ("iex", {}),
    "timeout": (5, {}),
    "cash_buffer": (0.1, {}),
    "wait": (5, {}),
}
# On these files: nothing is cached, no such broker exists, days are missing, the run is too
# short, returns are no prices to order at, and no years are sealed.
TAKE_EFFECT_BY_REFUSING = {
    "tickers",
    "broker",
    "calendar",
    "walk_forward",
    "values",
    "open_holdout",
}
# Where these apply, a test of their own shows it: `jobs` must change no figure, and pages are slow.
ONLY_WHERE_IDLE = {"jobs": 1, "title": "Mine", "report": False}
CASES |= {name: (value, {}) for name, value in ONLY_WHERE_IDLE.items()}


def with_a_comma(number):
    return f"{number:.3f}".replace(".", ",")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("options")
    bars = long_bars(stocks=9, months=5).replace({"S008": "^DJI"})
    bars = bars[(bars["date"] <= "2020-04-30") & ~bars.eval("symbol == 'S007' and date > 20200306")]
    is_still = bars.eval("symbol == 'S005' and 20200302 < date < 20200326")
    bars.loc[is_still, ["open", "high", "low", "close", "adj_close"]] = 50.0
    is_still = bars.eval("symbol == 'S005' and date > 20200406")
    bars.loc[is_still, ["open", "high", "low", "close", "adj_close"]] = 51.0
    days, symbols = bars["date"].unique(), [f"S00{number}" for number in range(8)]
    fields = pd.DataFrame(
        [
            (day, symbol, (at * step) % 8 + 1.125, "AB"[at % 2])
            for day, step in [("2019-12-01", 1), ("2020-01-10", 3), ("2020-03-02", 5)]
            for at, symbol in enumerate(symbols)
        ],
        columns=["date", "symbol", "pe", "sector"],
    )
    closes = bars.pivot_table(index="date", columns="symbol", values="close")
    members = pd.DataFrame({"ticker": symbols[3:], "start_date": "2019-01-01", "end_date": ""})
    tables = {
        "prices": bars,
        "other": long_bars(seed=1, stocks=8, months=5),
        "patchy": bars[(bars["date"] != "2020-03-31") | (bars["symbol"] > "S005")],
        "february": bars[bars["date"] < "2020-03-01"],
        "returns": (closes.pct_change(fill_method=None) * 100).iloc[1:].reset_index(),
        "data": fields,
        "twice": pd.concat([fields, fields.assign(pe=-fields["pe"])]),
        "dates": fields.assign(date=pd.to_datetime(fields["date"]).dt.strftime("%d/%m/%Y")),
        "commas": bars[["date", "symbol"]].assign(close=bars["close"].map(with_a_comma)),
        "members": members,
        "old-members": members.replace({"S003": "OLD"}),
        "renames": pd.DataFrame({"date": ["2020-01-02"], "old": "OLD", "new": "S003"}),
        "factors": pd.DataFrame({"date": days, "Mkt-RF": [d.day % 7 / 2 - 1.5 for d in days]}),
        "small-factors": pd.DataFrame(
            {"date": days, "Mkt-RF": [d.day % 7 / 50 - 0.06 for d in days]}
        ),
        "rate": pd.DataFrame({"date": days, "rate": 0.15}),
        "weights": pd.DataFrame({"date": days[25::20], "S001": 0.7, "S007": 0.3, "S002": -0.2}),
        "held": pd.DataFrame({"symbol": ["S000", "S001"], "shares": 3000}),
    }
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    cyrillic = fields.rename(columns={"sector": "отрасль"})
    cyrillic.to_csv(folder / "cyrillic.csv", index=False, encoding="cp1251")
    (folder / "plugin.py").write_text(PLUGIN)
    return folder


def flags_of(options):
    for name, value in options.items():
        if isinstance(value, bool):
            yield flag_name(name if value else f"no_{name}")
        elif isinstance(value, dict):
            yield from (f"{flag_name(name)}={key}={item}" for key, item in value.items())
        else:
            yield f"{flag_name(name)}={value}"


def command(*words):
    def run(cli, options):
        ran = cli(*words, *flags_of(options))
        return (ran.code, ran.out), ran.err

    return run


def function(call):
    def run(_, options):
        try:
            return call(**options), ""
        except sf.SparsefolioError as error:
            return "refused", str(error)

    return run


def tables_of(result):
    sf.save(result, "saved", report=False)
    return getattr(result, "walk_forward", None) is None


def axis_beside(options):
    return "slippage_bps" if "commission_bps" in options else "commission_bps"


def swept(**options):
    return tables_of(sf.sweep(grid={axis_beside(options): [1, 2]}, **options))


def sweep_command(cli, options):
    Path("grid.toml").write_text(f"[sweep]\n{axis_beside(options)} = [1, 2]\n")
    return command("sweep", "grid.toml")(cli, options)


FRAMES = {"membership", "renames"}


def in_a_cerebro(**options):
    cerebro = bt.Cerebro(stdstats=False)
    for symbol, bars in pd.read_csv("prices.csv", parse_dates=["date"]).groupby("symbol"):
        cerebro.adddata(bt.feeds.PandasData(dataname=bars.set_index("date")), name=symbol)
    options |= {name: pd.read_csv(options[name]) for name in options.keys() & FRAMES}
    cerebro.broker.setcash(1e6)
    cerebro.addstrategy(sf.MonthlyRebalance, **options)
    journal = cerebro.run()[0].journal
    return str([journal.trades, journal.balances, journal.holdings])


HELD = {"holdings": "held.csv"}
QUICK = {"chance": 3, "report": False, "jobs": 1}
PAPER = {"start": "2020-02-01", "as_of": "2020-04-06"}
ENTRY_POINTS = {
    "backtest": (Tag.BACKTEST, command("backtest"), QUICK),
    "sweep": (Tag.SWEEP, sweep_command, QUICK),
    "select": (Tag.SELECT, command("select"), {}),
    "orders": (Tag.ORDERS, command("orders", *flags_of(HELD)), {}),
    "paper run": (Tag.PAPER, command("paper", "run"), PAPER),
    "sf.backtest": (Tag.BACKTEST, function(lambda **o: tables_of(sf.backtest(**o))), QUICK),
    "sf.sweep": (Tag.SWEEP, function(swept), QUICK),
    "sf.select": (Tag.SELECT, function(lambda **o: sf.select(**o).to_csv()), {}),
    "sf.orders": (Tag.ORDERS, function(lambda **o: sf.orders(**HELD, **o).to_csv()), {}),
    "judge": (Tag.JUDGE, command("judge", "weights.csv"), {"report": False}),
    "Cerebro": (Tag.CEREBRO, function(in_a_cerebro), {}),
}
OWN_OPTIONS = {Tag.ORDERS: OrderSettings.model_fields}
baselines = {}


@pytest.fixture
def outcome(cli, files, tmp_path, monkeypatch, caplog):
    """What a run printed, returned and wrote, and apart from that its warnings and errors."""

    def run(entry, options):
        folder = shutil.copytree(files, tmp_path / str(len(list(tmp_path.iterdir()))))
        monkeypatch.chdir(folder)
        caplog.clear()
        with caplog.at_level(logging.WARNING):
            shown, said = ENTRY_POINTS[entry][1](cli, options)
        made = [path for path in sorted(Path().rglob("*/*")) if path.is_file()]
        # A sweep's stored cells are named after their settings, whatever those did.
        made = [path for path in made if not re.search(r"\.cells|__pycache__", str(path))]
        written = {path: path.suffix == ".csv" and path.read_text() for path in made}
        return (shown, written), said + caplog.text

    return run


def is_named_as_idle(name, said):
    spelled = f"(--|--no-|\\b){name.replace('_', '[-_]')}\\b"
    patterns = [f"{spelled} has no effect", f"(No such option:?|no parameter|setting) '?{spelled}"]
    return any(re.search(pattern, said) for pattern in patterns)


def test_every_declared_option_has_a_case():
    assert CASES.keys() == DECLARED.keys()


def applies_to(entry, name):
    tag = ENTRY_POINTS[entry][0]
    return tag in option_of((DECLARED | OWN_OPTIONS.get(tag, {}))[name]).tags


@pytest.mark.parametrize(
    ("entry", "name"),
    [
        (entry, name)
        for entry in ENTRY_POINTS
        for name in CASES
        if not (name in ONLY_WHERE_IDLE and applies_to(entry, name))
        # `judge` reads its prices by the same code as `backtest`.
        and not (entry == "judge" and Tag.LOAD in option_of(DECLARED[name]).tags)
        # There the seed moves only the Sharpe ratio's interval, which is in no table.
        and (entry, name) != ("judge", "seed")
    ],
)
def test_an_option_changes_the_outcome_or_is_named(outcome, entry, name):
    tag, _, usual = ENTRY_POINTS[entry]
    value, context = CASES[name]
    applies = applies_to(entry, name)
    base = BASE | usual | (context if applies else {})
    base = {key: base[key] for key in base if tag in option_of(DECLARED[key]).tags}
    with_it, said = outcome(entry, base | {name: value})
    if is_named_as_idle(name, said):
        option = option_of(DECLARED[name])
        assert (
            not applies or option.needs or "Leave it out" in said or Tag.COMMAND_LINE in option.tags
        ), said
        return
    assert applies, f"{name} was accepted, though it is not declared for {entry}"
    if (key := (entry, str(base))) not in baselines:
        baselines[key] = outcome(entry, base)
    if with_it[0] == "refused" or (type(with_it[0]) is tuple and with_it[0][0]):
        assert name in TAKE_EFFECT_BY_REFUSING, said
        assert said != baselines[key][1]
    else:
        assert with_it != baselines[key][0], said
