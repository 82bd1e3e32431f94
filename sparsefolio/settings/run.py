"""The options of a selection, an account and a backtest."""

import datetime as dt
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeFloat,
    PositiveInt,
    model_validator,
)

from sparsefolio.settings.data import DataSettings
from sparsefolio.settings.fields import (
    PORTFOLIOS,
    Names,
    Needs,
    Option,
    Settings,
    Tag,
    as_list,
    flag_name,
    is_set,
    parse_date,
    path_as_text,
)

PAPER_SELECTORS = ("bayes-oracle", "horseshoe", "capm", "lars-lasso")
LONGEST_LOOKBACK = 240
NO_LOG = "none"
NO_DEPOSITS = "none"
RecordKind = Literal[
    "values",
    "returns",
    "percent-returns",
    "log-returns",
    "percent-log-returns",
    "weights",
    "percent-weights",
    "positions",
]
MAINTENANCE_MARGIN = 0.25
"""The least equity, as a share of the gross value of an account with short positions."""


def parse_params(value: object) -> dict[str, object]:
    """Flatten `KEY=VALUE` texts or nested tables to {"[OWNER.]KEY": value}. A later text wins."""
    if not isinstance(value, Mapping):
        return dict(_key_value_pairs(value))
    flat: dict[str, object] = {}
    for key, item in value.items():
        if isinstance(item, Mapping):
            flat |= {f"{key}.{name}": setting for name, setting in item.items()}
        else:
            flat[str(key)] = item
    return flat


def repeated_params(options: Mapping[str, object]) -> list[str]:
    """A warning for each `KEY=VALUE` of `param` or `max_per` that replaces an earlier value."""
    warnings = []
    for name in ("param", "max_per"):
        texts = options.get(name)
        if not isinstance(texts, list | tuple) or not all("=" in str(text) for text in texts):
            continue
        by_key: dict[str, list[str]] = {}
        for text in map(str, texts):
            by_key.setdefault(text.partition("=")[0].strip(), []).append(text)
        for *earlier, last in by_key.values():
            if replaced := [text for text in dict.fromkeys(earlier) if text != last]:
                warnings.append(f"{flag_name(name)} {last} replaces {' and '.join(replaced)}.")
    return warnings


def _key_value_pairs(texts: object) -> list[tuple[str, object]]:
    pairs = []
    for text in as_list(texts):
        key, equals, value = str(text).partition("=")
        if not (key.strip() and equals):
            raise ValueError(
                "write it as [SELECTOR.]KEY=VALUE, such as bayes-oracle.underpriced=true"
            )
        pairs.append((key.strip(), _literal(value.strip())))
    return pairs


def _parse_limits(value: object) -> object:
    try:
        return parse_params(value)
    except ValueError:
        raise ValueError("write it as FIELD=N, such as sector=4") from None


def _literal(text: str) -> object:
    try:
        return json.loads({"True": "true", "False": "false"}.get(text, text))
    except ValueError:
        return text


Day = Annotated[dt.date | None, BeforeValidator(parse_date)]

_PICKING = Tag.DECISIONS | Tag.CEREBRO
_ELIGIBLE = _PICKING | Tag.WINDOW | Tag.JUDGE
_COSTS = Tag.ACCOUNTS | Tag.ORDERS | Tag.JUDGE
_RESEARCH = Tag.BACKTEST | Tag.SWEEP | Tag.JUDGE
_HOLDING = Tag.ACCOUNTS | Tag.JUDGE | Tag.CEREBRO | Tag.UNIVERSE
_CHOOSING = Tag.SELECT | Tag.ORDERS


_SHORTS = Needs(
    "--short, --exposure or --hedge",
    lambda values: any(
        is_set(values.get(name)) for name in ("short", "exposure", "hedge", "record")
    ),
)


def _learning(on: Tag) -> Needs:
    """A need for a Learner, which counts as met until `warn_unless_learning` sees the plugins."""
    return Needs("a selector that learns", lambda values: values.get("learns", True), on)


def _parse_numbers(value: object) -> object:
    """One number, a list of them, or a text such as 6,12."""
    if value is None:
        return None
    return [part.strip() for item in as_list(value) for part in str(item).split(",") if part]


def _parse_exposure(value: object) -> object:
    sides = _parse_numbers(value)
    if isinstance(sides, list) and len(sides) != 2:
        raise ValueError("write it as LONG,SHORT, such as 1,1 or 1.3,0.3")
    return sides


def _checked_exposure(sides: tuple[float, float] | None) -> tuple[float, float] | None:
    if sides is None:
        return None
    if sides[0] - sides[1] > 1 + 1e-9:
        raise ValueError("LONG less SHORT can be at most 1, as cash is never borrowed")
    if not 0 < sum(sides) < 1 / MAINTENANCE_MARGIN:
        raise ValueError(
            f"LONG and SHORT must add up to more than 0 and less than {1 / MAINTENANCE_MARGIN:g}, "
            "where the margin call comes"
        )
    return sides


class SelectionSettings(Settings):
    """How stocks are picked and weighted."""

    selector: Annotated[
        Names, Option("NAME", _PICKING | Tag.PATH | Tag.IDENTITY, repeatable=True)
    ] = Field(
        default=PAPER_SELECTORS,
        min_length=1,
        description="A selector's name, module:object, file.py:object, or a file of scores; "
        "by default the paper's four.",
    )
    param: Annotated[
        dict[str, Any],
        BeforeValidator(parse_params),
        Option("[OWNER.]KEY=VALUE", _PICKING, repeatable=True),
    ] = Field(default={}, description="A setting of a selector or of the weights.")
    size: Annotated[int, Option("N", _PICKING)] = Field(
        default=25, ge=1, description="Stocks to pick."
    )
    lookback: Annotated[int, Option("MONTHS", _ELIGIBLE)] = Field(
        default=1, ge=1, le=LONGEST_LOOKBACK, description="Calendar months in the window."
    )
    weights: Annotated[
        str,
        Option("NAME", PORTFOLIOS | Tag.PATH),
    ] = Field(
        default="equal", description="equal, markowitz, a skfolio optimiser's name, or a plugin."
    )
    seed: Annotated[int, Option("N", _ELIGIBLE)] = Field(
        default=0, ge=0, description="The seed of all randomness."
    )
    rebalance: Annotated[str, Option("SCHEDULE", _ELIGIBLE)] = Field(
        default="monthly", description="weekly, monthly, quarterly or yearly."
    )
    keep: Annotated[int, Option("N", _PICKING)] = Field(
        default=0, ge=0, description="A previous pick stays while it ranks in the top N."
    )
    min_price: Annotated[float, Option("PRICE", _ELIGIBLE)] = Field(
        default=0.0, ge=0, description="The lowest close of an eligible stock on the decision day."
    )
    min_dollar_volume: Annotated[float, Option("AMOUNT", _ELIGIBLE)] = Field(
        default=0.0,
        ge=0,
        description="The lowest median value traded a day in the window of an eligible stock.",
    )
    max_per: Annotated[
        dict[str, PositiveInt],
        BeforeValidator(_parse_limits),
        Option("FIELD=N", _PICKING, repeatable=True),
    ] = Field(default={}, description="At most N picks with the same value of a --data field.")
    short: Annotated[int, Option("N", PORTFOLIOS, since="0.2")] = Field(
        default=0, ge=0, description="Also sell short the N stocks with the lowest scores."
    )
    exposure: Annotated[
        tuple[NonNegativeFloat, NonNegativeFloat] | None,
        BeforeValidator(_parse_exposure),
        AfterValidator(_checked_exposure),
        Option("LONG,SHORT", PORTFOLIOS, since="0.2"),
    ] = Field(
        default=None,
        description="Each side's value as a share of equity; by default 1,0, or 1,1 with --short.",
    )
    rebalance_months: Annotated[
        tuple[Annotated[int, Field(ge=1, le=12)], ...],
        BeforeValidator(_parse_numbers),
        AfterValidator(lambda months: tuple(sorted(set(months)))),
        Option("MONTH,...", PORTFOLIOS | Tag.WINDOW | Tag.JUDGE, repeatable=True, since="0.2"),
    ] = Field(default=(), description="Decide only at the ends of these months, such as 6,12.")
    delay: Annotated[
        int, Option("SESSIONS", PORTFOLIOS, needs=_learning(Tag.SELECT), since="0.2")
    ] = Field(default=0, ge=0, le=250, description="Trade so many sessions after the next open.")
    allow_stale: Annotated[Names, Option("SYMBOLS", _ELIGIBLE, repeatable=True, since="0.2")] = (
        Field(
            default=(),
            description="Stay eligible although their prices seldom move, like a bill fund.",
        )
    )

    @property
    def sides(self) -> tuple[float, float]:
        """The long and the short side's value, as shares of equity."""
        return self.exposure or (1.0, 1.0 if self.short else 0.0)

    @model_validator(mode="after")
    def _options_agree(self) -> Self:
        if self.rebalance_months and self.rebalance.lower() != "monthly":
            raise ValueError(f"--rebalance-months cannot go with --rebalance {self.rebalance}")
        if self.short and not self.sides[1]:
            raise ValueError("--short needs an --exposure whose SHORT is above 0, such as 1,1")
        return self


class CostSettings(Settings):
    """What a trade costs. The commissions add up, and never exceed the trade's value."""

    commission_bps: Annotated[float, Option("BPS", _COSTS | Tag.UNIVERSE)] = Field(
        default=1.0, ge=0, le=1000, description="Commission in basis points of the value traded."
    )
    commission_per_share: Annotated[float, Option("AMOUNT", _COSTS)] = Field(
        default=0.0, ge=0, description="Commission per share."
    )
    commission_per_order: Annotated[float, Option("AMOUNT", _COSTS)] = Field(
        default=0.0, ge=0, description="Commission per order."
    )
    commission_minimum: Annotated[float, Option("AMOUNT", _COSTS)] = Field(
        default=0.0, ge=0, description="The least commission on an order."
    )
    slippage_bps: Annotated[float, Option("BPS", _COSTS | Tag.UNIVERSE)] = Field(
        default=5.0,
        ge=0,
        le=1000,
        description="How far each fill is from the open, in basis points.",
    )
    impact_bps: Annotated[float, Option("BPS", _COSTS)] = Field(
        default=0.0,
        ge=0,
        le=5000,
        description="Further slippage: this × √(shares / the day's volume).",
    )
    volume_cap: Annotated[float | None, Option("SHARE", _COSTS)] = Field(
        default=None,
        gt=0,
        le=1,
        description="The largest share of a day's volume to trade, such as 0.05.",
    )


class TradeSettings(CostSettings):
    """Which orders are placed, and what they cost."""

    fractional: Annotated[bool, Option(None, _COSTS | Tag.CEREBRO)] = Field(
        default=False, description="Trade fractions of shares."
    )
    min_trade: Annotated[float, Option("AMOUNT", _COSTS | Tag.CEREBRO, since="0.2")] = Field(
        default=0.0, ge=0, description="Leave out smaller orders, except to close a position."
    )


class DelistingSettings(Settings):
    """What becomes of a stock whose bars end: in an account, and in a Learner's training."""

    delisting_return: Annotated[
        float, Option("RETURN", _HOLDING | _CHOOSING, needs=_learning(_CHOOSING))
    ] = Field(
        default=0.0,
        ge=-1,
        le=10,
        description="A delisted holding pays its last price × (1 + this).",
    )
    delist_after: Annotated[
        int, Option("SESSIONS", _HOLDING | _CHOOSING, needs=_learning(_CHOOSING))
    ] = Field(
        default=10, ge=1, description="Sessions in a row without a bar that count as a delisting."
    )

    def delisting_payout(self, last_price: float) -> float:
        """What one share of a delisted holding turns into, free of costs."""
        return last_price * (1 + self.delisting_return)


class AccountSettings(DelistingSettings, TradeSettings):
    """The account that trades."""

    cash: Annotated[
        float, Option("AMOUNT", Tag.ACCOUNTS | Tag.JUDGE | Tag.UNIVERSE | Tag.IDENTITY)
    ] = Field(default=1_000_000.0, ge=1, le=1e12, description="Cash at the start.")
    cash_interest: Annotated[bool, Option(None, _HOLDING)] = Field(
        default=False, description="Cash earns the risk-free rate."
    )
    borrow_bps: Annotated[
        float,
        Option("BPS", _HOLDING, needs=_SHORTS, since="0.2"),
    ] = Field(default=50.0, ge=0, le=100_000, description="The yearly fee on short positions.")


class StartSettings(Settings):
    """When an account begins. Under `--keep`, later picks depend on that."""

    start: Annotated[
        Day,
        Option(
            "DATE",
            Tag.ACCOUNTS | Tag.SELECT | Tag.CEREBRO | Tag.JUDGE,
            needs=Needs.any_of("keep", on=Tag.SELECT),
        ),
    ] = Field(
        default=None, description="The first day invested; in a backtest, by default the earliest."
    )


class PeriodSettings(StartSettings):
    """The days to run over, and the cores to run on."""

    end: Annotated[Day, Option("DATE", Tag.RUNS | Tag.JUDGE)] = Field(
        default=None, description="The last day; by default the data's last."
    )
    jobs: Annotated[int | None, Option("N", Tag.RUNS | Tag.OPERATIONAL | Tag.NOT_SAVED)] = Field(
        default=None,
        ge=1,
        le=1024,
        description="Worker processes; by default all cores, when that pays.",
    )

    @model_validator(mode="after")
    def _start_is_before_end(self) -> Self:
        if self.start and self.end and self.start > self.end:
            raise ValueError(f"--start {self.start} is after --end {self.end}")
        return self


class SelectSettings(DelistingSettings, SelectionSettings, DataSettings):
    """Everything that decides one period's portfolio."""

    cache_rankings: Annotated[bool, Option(None, Tag.DECISIONS | Tag.OPERATIONAL)] = Field(
        default=True, description="Keep the slow built-in selectors' rankings under --cache."
    )


class PickSettings(StartSettings, SelectSettings):
    """The options of `select`."""


class RunSettings(PeriodSettings, AccountSettings, SelectSettings):
    """Everything in a run file."""

    chance: Annotated[int, Option("N", Tag.BACKTEST)] = Field(
        default=2000,
        ge=0,
        le=20_000,
        description="Chance portfolios per selector, or fewer in a very large run; 0 leaves "
        "their band out.",
    )
    deposits: Annotated[
        Annotated[str, Field(min_length=1)] | None,
        BeforeValidator(path_as_text),
        Option("FILE|none", Tag.JUDGE | Tag.PATH, since="0.3"),
    ] = Field(
        default=None,
        description="The money paid into a judged account, as date,amount, with withdrawals "
        "negative; or none, if nothing was paid in or out.",
    )
    walk_forward: Annotated[bool, Option(None, Tag.SWEEP)] = Field(
        default=False, description="In a sweep: each year, hold the cell that was best until then."
    )
    log: Annotated[
        Annotated[str, Field(min_length=1)] | None,
        BeforeValidator(path_as_text),
        Option("FILE|none", _RESEARCH | Tag.ONLY_PATH | Tag.OPERATIONAL, since="0.2"),
    ] = Field(
        default=None,
        description="The research log, which counts your tries; by default the nearest "
        "research.sqlite above the results, and none for the sample or in Python.",
    )
    open_holdout: Annotated[bool, Option(None, _RESEARCH, since="0.2")] = Field(
        default=False, description="Run on the log's sealed years alone."
    )
    title: Annotated[str, Option("TEXT", _RESEARCH | Tag.OPERATIONAL)] = Field(
        default="Sparse stock selection", description="The pages' title."
    )
    out: Annotated[
        Path | None,
        Option(
            "DIR",
            Tag.RUNS
            | Tag.JUDGE
            | Tag.ONLY_PATH
            | Tag.OPERATIONAL
            | Tag.NOT_SAVED
            | Tag.COMMAND_LINE,
        ),
    ] = Field(default=None, description="The results' folder; by default under runs/results.")
    report: Annotated[bool, Option(None, Tag.RUNS | Tag.JUDGE | Tag.OPERATIONAL)] = Field(
        default=True, description="Make report.html and the tearsheets."
    )


class JudgeSettings(RunSettings):
    """The options of `judge`, whose prices may be an index fund alone."""

    needs_stocks: ClassVar[bool] = False
