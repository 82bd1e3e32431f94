"""Lists what a program can rely on. Run against a release, this prints the file that pins it."""

import dataclasses
import inspect
import json
import tempfile
import typing
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path

import backtrader as bt
import pandas as pd
import typer.main

import sparsefolio as sf

RESULT_PARTS = {
    "": "summary verdict warnings strategies benchmark universe plot signals signal_correlations",
    "benchmark": "name equity figures",
    "universe": "name equity figures",
}
STRATEGY_PARTS = (
    "equity trades holdings events figures chance verdict alpha sharpe_lead break_even_cost_bps "
    "skill ranking search contributions exposures lead_parts"
)
MARKET_PARTS = "close open volume stocks sessions factors benchmark risk_free members warnings"
WINDOW_PARTS = "returns factors date period_end open high low close volume data scores held ago"
SWEEP_PARTS = (
    "table verdict p_value passed search overfitting_probability walk_forward_verdict warnings"
)


def interface():
    """One line for each promise, so that a later release may only add lines."""
    parts = (
        python_names,
        commands,
        plugins_and_errors,
        brokers,
        results,
        windows,
        sweeps,
        track_records,
        analyzers,
    )
    return sorted({line for part in parts for line in part()})


def python_names():
    for name in sf.__all__:
        yield f"name {name}"
        member = getattr(sf, name)
        if inspect.ismodule(member):
            for inner, value in vars(member).items():
                if inner[0] != "_" and getattr(value, "__module__", "") == member.__name__:
                    yield from arguments(f"{name}.{inner}", value)
        elif name.endswith(("Strategy", "Rebalance", "Analyzer")):
            for key, default in member.params._getitems():
                if key[0] != "_":
                    yield f"{name} parameter {key}={default!r}"
            if hasattr(member, "score_feed"):
                yield from arguments(f"{name}.score_feed", member.score_feed)
        elif name not in ("Market", "Result", "SparsefolioError"):
            yield from arguments(name, member)
            for method in (
                "select",
                "posterior",
                "weigh",
                "rng",
                "only",
                "last",
                "ago",
                "data_ago",
            ):
                if hasattr(member, method):
                    yield from arguments(f"{name}.{method}", getattr(member, method))
            if hasattr(member, "posterior"):
                yield from posterior(name, typing.get_type_hints(member.posterior)["return"])
    yield from arguments("Result.plot", sf.Result.plot)


def posterior(name, kind):
    """Read from its class, since sampling one is slow."""
    yield from fields(f"{name}.posterior", kind)
    if hasattr(kind, "detected"):
        yield from arguments(f"{name}.posterior.detected", kind.detected)


def arguments(name, function):
    """A new argument adds a line, so one without a default also changes the count."""
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name[0] != "_"]
    required = [p for p in parameters if p.default is p.empty and "VAR" not in p.kind.name]
    yield f"{name} requires {[p.name for p in required]}"
    for position, p in enumerate(parameters):
        place = position if p.kind is p.POSITIONAL_OR_KEYWORD else p.kind.name.lower()
        yield f"{name} argument {place} {p.name}{'' if p.default is p.empty else f'={p.default!r}'}"


def commands(command=None, path="sparsefolio"):
    command = command or typer.main.get_command(import_module("sparsefolio.cli.main").app)
    yield f"command {path}"
    for parameter in command.params:
        for spelling in (*parameter.opts, *parameter.secondary_opts):
            yield f"command {path} {spelling}{' ...' * parameter.multiple}"
    for name, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, f"{path} {name}")


def plugins_and_errors():
    for kind in ("selectors", "weights", "brokers"):
        for point in entry_points(group=f"sparsefolio.{kind}"):
            if point.dist.name == "sparsefolio":
                yield f"{kind} {point.name}"
    for name, error in vars(import_module("sparsefolio.errors")).items():
        if hasattr(error, "exit_code"):
            yield f"exit code of {name} {error.exit_code}"
    settings = import_module("sparsefolio.settings.run").RunSettings
    for name, field in settings.model_fields.items():
        yield f"run-file key {name}={field.default!r}"
    settings = import_module("sparsefolio.settings.paper").PaperSettings
    for name, field in settings.model_fields.items():
        yield f"paper run-file key {name}={field.default!r}"


def brokers():
    """The required methods share a line, because one more would break every plugin."""
    registry = import_module("sparsefolio.brokers.registry")
    yield f"broker requires {sorted(registry.REQUIRED)}"
    yield from (f"broker may have {name}" for name in registry.OPTIONAL)
    protocol = import_module("sparsefolio.brokers.interface").Broker
    for name in registry.REQUIRED:
        yield from arguments(f"broker.{name}", getattr(protocol, name))
    settings = import_module("sparsefolio.settings.paper").BrokerSettings
    yield from (f"broker constructor may take {name}" for name in settings.model_fields)


def results():
    market = sf.load_market()
    result = sf.backtest(market, selector="capm", size=5, start="2021-06-01", report=False)
    own = result.strategies["capm"]
    owners = {f"Result.{p}": (getattr(result, p, result), n) for p, n in RESULT_PARTS.items()}
    owners |= {"Market": (market, MARKET_PARTS), "strategy": (own, STRATEGY_PARTS)}
    for label, (owner, names) in owners.items():
        yield from attributes(label, owner, names)
    for part in ("chance", "verdict", "alpha", "sharpe_lead", "skill", "ranking"):
        yield from fields(f"strategy.{part}", getattr(own, part))
    tables = {
        "Result.summary": result.summary,
        "select": sf.select(market, selector="capm"),
        "orders": sf.orders(market, holdings={}, cash=10_000, selector="capm"),
    }
    for label, table in tables.items():
        yield from (f"{label} column {name}" for name in table.columns)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "run")
        sf.save(result, folder)
        yield from keys(json.loads((folder / "summary.json").read_text()), "summary.json ")
        yield from columns(folder)
        yield from columns(folder / "capm")


def windows():
    """As a weighting gets it, since only that one has scores."""
    seen = []

    def weighting(window):
        seen.extend(attributes("Window", window, WINDOW_PARTS))
        return window.scores * 0

    close = sf.load_market().close
    bars = dict.fromkeys(("open", "high", "low", "volume"), close)
    sf.select(close, selector="capm", weights=weighting, **bars)
    return seen


def sweeps():
    options = {"start": "2020-06-01", "walk_forward": True, "jobs": 1, "report": False}
    sweep = sf.sweep(selector="capm", grid={"size": [3, 5]}, **options)
    yield from attributes("Sweep", sweep, SWEEP_PARTS)
    yield from (f"Sweep.table column {name}" for name in sweep.table.columns)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "sweep")
        sf.save(sweep, folder)
        yield from keys(json.loads((folder / "summary.json").read_text()), "sweep summary.json ")
        yield from columns(folder)
        yield from attributes("loaded sweep", sf.load(folder), "summary tables")


def track_records():
    market = sf.load_market()
    values = market.close["AAPL"].loc["2020":].rename("fund")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "judged")
        result = sf.judge(values, market, log=Path(scratch, "log"))
        yield from fields("strategy.search", result.strategies["fund"].search)
        sf.save(result, folder, report=False)
        yield from keys(json.loads((folder / "summary.json").read_text()), "judged summary.json ")


def analyzers():
    cerebro = bt.Cerebro(stdstats=False)
    for symbol, close in sf.load_market().close.loc["2022-09":].iloc[:, -4:].items():
        bars = pd.DataFrame({"open": close, "close": close})
        cerebro.adddata(bt.feeds.PandasData(dataname=bars), name=symbol)
    cerebro.addstrategy(sf.MonthlyRebalance, selector="capm", size=2)
    cerebro.addanalyzer(sf.SkillAnalyzer)
    (strategy,) = cerebro.run()
    yield from attributes("journal", strategy.journal, "trades holdings events balances")
    yield from attributes("SkillAnalyzer", strategy.analyzers[0], "result")
    yield from keys(strategy.analyzers[0].get_analysis(), "analysis ")


def attributes(label, owner, names):
    return (f"{label} has {name}" for name in names.split() if hasattr(owner, name))


def fields(label, owner):
    return (f"{label} has {f.name}" for f in dataclasses.fields(owner) if f.name[0] != "_")


def columns(folder):
    for table in folder.glob("*.csv"):
        for at, column in enumerate(table.read_text().splitlines()[0].split(",")):
            yield f"{table.name} column {at} {column}"


def keys(content, above):
    for key, item in content.items():
        yield above + key
        if isinstance(item, dict):
            yield from keys(item, f"{above}{key}.")


if __name__ == "__main__":
    print("\n".join(interface()))
