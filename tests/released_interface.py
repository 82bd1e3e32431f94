"""Lists what a program can rely on. Run against a release, this prints the file that pins it."""

import dataclasses
import inspect
import json
import tempfile
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path

import typer.main

import sparsefolio as sf

RESULT_PARTS = {
    "": "summary verdict warnings strategies benchmark universe",
    "benchmark": "name equity figures",
    "universe": "name equity figures",
}
STRATEGY_PARTS = (
    "equity trades holdings events figures chance verdict alpha sharpe_lead break_even_cost_bps"
)
MARKET_PARTS = "close open volume stocks sessions factors benchmark risk_free members warnings"


def interface():
    """One line for each promise, so that a later release may only add lines."""
    return sorted({*python_names(), *commands(), *plugins_and_errors(), *results()})


def python_names():
    for name in sf.__all__:
        yield f"name {name}"
        member = getattr(sf, name)
        if inspect.ismodule(member):
            for inner, value in vars(member).items():
                if inner[0] != "_" and getattr(value, "__module__", "") == member.__name__:
                    yield from arguments(f"{name}.{inner}", value)
        elif name.endswith(("Strategy", "Rebalance")):
            for key, default in member.params._getitems():
                if key[0] != "_":
                    yield f"{name} parameter {key}={default!r}"
        elif name not in ("Market", "Result", "SparsefolioError"):
            yield from arguments(name, member)
            for method in ("select", "posterior", "weigh", "rng"):
                if hasattr(member, method):
                    yield from arguments(f"{name}.{method}", getattr(member, method))


def arguments(name, function):
    """A new argument adds a line, so one without a default also changes the count."""
    parameters = list(inspect.signature(function).parameters.values())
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
    for kind in ("selectors", "weights"):
        for point in entry_points(group=f"sparsefolio.{kind}"):
            if point.dist.name == "sparsefolio":
                yield f"{kind} {point.name}"
    for name, error in vars(import_module("sparsefolio.errors")).items():
        if hasattr(error, "exit_code"):
            yield f"exit code of {name} {error.exit_code}"
    settings = import_module("sparsefolio.settings.run").RunSettings
    for name, field in settings.model_fields.items():
        yield f"run-file key {name}={field.default!r}"


def results():
    market = sf.load_market()
    result = sf.backtest(market, selector="capm", size=5, start="2021-06-01", report=False)
    own = result.strategies["capm"]
    owners = {f"Result.{p}": (getattr(result, p, result), n) for p, n in RESULT_PARTS.items()}
    owners |= {"Market": (market, MARKET_PARTS), "strategy": (own, STRATEGY_PARTS)}
    for label, (owner, names) in owners.items():
        yield from (f"{label} has {name}" for name in names.split() if hasattr(owner, name))
    for part in ("chance", "verdict", "alpha", "sharpe_lead"):
        yield from (f"strategy.{part} has {f.name}" for f in dataclasses.fields(getattr(own, part)))
    yield from (f"Result.summary column {name}" for name in result.summary.columns)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "run")
        sf.save(result, folder)
        yield from keys(json.loads((folder / "summary.json").read_text()), "summary.json ")
        for table in (folder / "capm").glob("*.csv"):
            for at, column in enumerate(table.read_text().splitlines()[0].split(",")):
                yield f"{table.name} column {at} {column}"


def keys(content, above):
    for key, item in content.items():
        yield above + key
        if isinstance(item, dict):
            yield from keys(item, f"{above}{key}.")


if __name__ == "__main__":
    print("\n".join(interface()))
