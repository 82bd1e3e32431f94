"""Where a run's data comes from."""

import re
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field

from sparsefolio.settings.fields import (
    PORTFOLIOS,
    Names,
    Needs,
    Option,
    Settings,
    Tag,
    as_list,
    is_set,
    parse_date,
    path_as_text,
)

SP500 = "sp500"
SP500_MEMBERSHIP_URL = (
    "https://raw.githubusercontent.com/fja05680/sp500/master/sp500_ticker_start_end.csv"
)

Paths = Annotated[tuple[Path, ...], BeforeValidator(as_list)]
DateOrder = Literal["day-first", "month-first", "year-first"]
RateUnit = Literal["yearly-percent", "yearly-fraction", "daily-percent", "daily-fraction"]

WIDE = "wide"
_PRICE_ROLES = ("open", "high", "low", "close", "adj_close", "volume", "dividend", "split")
_POSITION_ROLES = ("price", "value", "side", "account", "acquired")
_PAYMENT_ROLES = ("deposit", "withdrawal", "paid_in")
ROLES = {
    "prices": ("prices", ("date", "symbol", *_PRICE_ROLES)),
    "data": ("data", ("date", "symbol", "published", "period", "dimension", "ignore")),
    "scores": ("selector", ("date", "symbol", "published", "period", "score", "rank", "ignore")),
    "holdings": ("holdings", ("symbol", "shares", *_POSITION_ROLES, "ignore")),
    "membership": ("membership", ("date", "symbol", "start", "end", "add", "remove", "ignore")),
    "renames": ("renames", ("date", "old", "new")),
    "record": (
        "record",
        ("date", "symbol", "value", "return", *_PAYMENT_ROLES, "weight", "ignore"),
    ),
    "deposits": ("deposits", ("date", *_PAYMENT_ROLES, "ignore")),
    "tickers": ("tickers", ("symbol",)),
}
"""For each kind of table: the option that gives it, and the roles that `--columns` can name."""

_TABLE_INPUTS = (
    "prices",
    "tickers",
    "membership",
    "renames",
    "factor_file",
    "data",
    "holdings",
    "record",
)
_COLUMN_ROLES = tuple(dict.fromkeys(role for _, roles in ROLES.values() for role in roles))
# Two files of one run may each have their own name for these, and a record several payments.
_REPEATABLE_ROLES = ("date", "symbol", "published", "period", "ignore", *_PAYMENT_ROLES)


def _parse_columns(value: object) -> list[str]:
    """A mapping, or text such as date=Tarih,close=Son, as a list of ROLE=NAME."""
    if isinstance(value, Mapping):
        parts = [f"{role}={name}" for role, names in value.items() for name in as_list(names)]
    else:
        # A comma that no ROLE= follows belongs to a column's name.
        parts = [part for text in as_list(value) for part in re.split(r",(?=[\w -]+=)", str(text))]
    pairs = [part for part in parts if part.strip().lower() != WIDE]
    is_wide = len(pairs) < len(parts)
    roles_by_name: dict[str, str] = {}
    for pair in pairs:
        role, _, name = (text.strip() for text in pair.partition("="))
        role = re.sub("[ -]", "_", role.lower())
        if role not in _COLUMN_ROLES or not name or (is_wide and role in _PRICE_ROLES):
            raise ValueError(
                f"write {WIDE}, or ROLE=NAME with roles from {', '.join(_COLUMN_ROLES)}"
            )
        is_repeated = role in roles_by_name.values() and role not in _REPEATABLE_ROLES
        if is_repeated or name.casefold() in map(str.casefold, roles_by_name):
            raise ValueError("name each role and each column once")
        roles_by_name[name] = role
    entries = [f"{role}={name}" for name, role in roles_by_name.items()]
    return [WIDE, *entries] if is_wide else entries


def _has_scores(values: Mapping[str, Any]) -> bool:
    """Whether a selector may be a table of scores: an object, or a name with a file's suffix."""
    selectors = as_list(values.get("selector", ()))
    return any(not isinstance(selector, str) or "." in selector for selector in selectors)


def _has_tables_for_roles(values: Mapping[str, Any]) -> bool:
    """Whether every role in `columns` belongs to a kind of table that the run reads."""
    given = {**values, "selector": _has_scores(values)}
    possible: set[str] = set()
    for option, roles in ROLES.values():
        if is_set(given.get(option)):
            possible.update(roles)
    if "close" in possible:
        possible.add(WIDE)
    named = {entry.partition("=")[0] for entry in _parse_columns(values.get("columns") or ())}
    return named <= possible


def _reads_a_table(values: Mapping[str, Any]) -> bool:
    has_file = any(is_set(values.get(name)) for name in _TABLE_INPUTS)
    return has_file or _has_rate_file(values) or _has_scores(values)


def _has_rate_file(values: Mapping[str, Any]) -> bool:
    return isinstance(rate := values.get("risk_free"), str) and Path(rate).exists()


def _uses_sp500(values: Mapping[str, Any]) -> bool:
    sources = [values["membership"]] if is_set(values.get("membership")) else values.get("tickers")
    return any(isinstance(name, str) and name.lower() == SP500 for name in sources or ())


_A_TABLE = Needs("a file to read", _reads_a_table)
_TABLES_FOR_ROLES = Needs("a table for each of its roles", _has_tables_for_roles, Tag.MARKETS)
_A_RATE_FILE = Needs("a file for --risk-free", _has_rate_file)
_THE_LIST = Needs(f"the membership {SP500}", _uses_sp500)
_DOWNLOADS = Needs(
    "anything to download", lambda values: values.get("tickers") or _uses_sp500(values)
)
_ANYWHERE = Tag.MARKETS | Tag.FETCH | Tag.CEREBRO | Tag.FRAMES


class CalendarSettings(Settings):
    """The exchange whose holidays and hours apply."""

    calendar: Annotated[
        str,
        Option(
            "CODE",
            Tag.MARKETS | Tag.FETCH | Tag.CEREBRO | Tag.BROKER_CHECK | Tag.ANY_PRICES,
            needs=Needs.any_of("tickers", on=Tag.RUNS | Tag.LOAD),
        ),
    ] = Field(
        default="XNYS", description="The exchange that the stocks trade on, such as XBOM or XLON."
    )


class DataSettings(CalendarSettings):
    """The sources of a Market. With none, it is the offline sample."""

    prices: Annotated[Paths, Option("PATH", Tag.MARKETS | Tag.ONLY_PATH, repeatable=True)] = Field(
        default=(), description="A file or folder of daily prices."
    )
    tickers: Annotated[
        Names, Option("SYMBOLS|FILE|sp500", Tag.MARKETS | Tag.FETCH | Tag.PATH, repeatable=True)
    ] = Field(
        default=(),
        description="Take prices from Yahoo: comma-separated symbols, a file of them, or sp500.",
    )
    membership: Annotated[
        str | None, BeforeValidator(path_as_text), Option("FILE|sp500", _ANYWHERE | Tag.PATH)
    ] = Field(
        default=None, description="Dated index membership; only members on the day can be picked."
    )
    renames: Annotated[
        str | None,
        BeforeValidator(path_as_text),
        Option(
            "FILE|sp500|none",
            _ANYWHERE | Tag.PATH,
            needs=Needs.any_of(
                "membership", "tickers", on=Tag.RUNS | Tag.SELECT | Tag.LOAD | Tag.CEREBRO
            ),
        ),
    ] = Field(
        default=None,
        description="Changes of ticker, as date,old,new. The list sp500 brings its own.",
    )
    risk_free: Annotated[
        float | str | None, BeforeValidator(path_as_text), Option("FILE|RATE", _ANYWHERE | Tag.PATH)
    ] = Field(
        default=None,
        description="The risk-free rate: a file, ^IRX, or a yearly rate such as 0.02. "
        "By default the factor file's RF, or else zero.",
    )
    factors: Annotated[Names, Option("SYMBOLS", _ANYWHERE)] = Field(
        default=(), description="Comma-separated factors, the market first."
    )
    factor_file: Annotated[
        Paths, Option("FILE", Tag.MARKETS | Tag.FETCH | Tag.ONLY_PATH, repeatable=True)
    ] = Field(default=(), description="Daily factor returns, such as Ken French's.")
    benchmark: Annotated[str | None, Option("SYMBOL", _ANYWHERE)] = Field(
        default=None, description="What reports compare with; by default the market."
    )
    fund: Annotated[str | None, Option("SYMBOL", _ANYWHERE)] = Field(
        default=None,
        description="A fund to hold, instead of cash, in months when nothing is picked.",
    )
    hedge: Annotated[
        Annotated[str, Field(min_length=1)] | None,
        Option("SYMBOL", PORTFOLIOS | Tag.FETCH | Tag.ANY_PRICES, since="0.2"),
    ] = Field(
        default=None,
        description="Sell this fund or index short, by the holdings' beta to it over a year.",
    )
    exclude: Annotated[Names, Option("SYMBOLS", _ANYWHERE, repeatable=True)] = Field(
        default=(), description="Comma-separated symbols to leave out."
    )
    data: Annotated[
        Paths,
        Option("FILE", Tag.MARKETS | Tag.CEREBRO | Tag.ANY_PRICES | Tag.ONLY_PATH, repeatable=True),
    ] = Field(
        default=(),
        description="A file or folder of fields for selectors, such as fundamentals. A value "
        "counts from the day on which it became public.",
    )
    data_lag: Annotated[
        int, Option("DAYS", Tag.MARKETS | Tag.CEREBRO | Tag.ANY_PRICES, needs=Needs.any_of("data"))
    ] = Field(default=0, ge=0, le=3650, description="Days to add to the dates in --data.")

    columns: Annotated[
        tuple[str, ...],
        BeforeValidator(_parse_columns),
        Option(
            "ROLE=NAME,...|wide",
            Tag.MARKETS | Tag.FETCH | Tag.FRAMES | Tag.ANY_PRICES,
            repeatable=True,
            needs=_TABLES_FOR_ROLES,
        ),
    ] = Field(
        default=(),
        description="What the columns of any input are, as in close=Son, shares=Amount or "
        "published=Filed; or wide, for a column of closes for each stock.",
    )
    date_order: Annotated[
        DateOrder | None, Option("ORDER", Tag.MARKETS | Tag.FETCH | Tag.ANY_PRICES, needs=_A_TABLE)
    ] = Field(
        default=None, description="How to read 01/02/2024: day-first, month-first or year-first."
    )
    decimal: Annotated[
        Literal["point", "comma"] | None,
        Option("MARK", Tag.MARKETS | Tag.ANY_PRICES, needs=_A_TABLE),
    ] = Field(
        default=None, description="The decimal mark, point or comma, where 1,234 could be either."
    )
    encoding: Annotated[
        str | None, Option("NAME", Tag.MARKETS | Tag.FETCH | Tag.ANY_PRICES, needs=_A_TABLE)
    ] = Field(
        default=None,
        description="The code page of text files that are not Unicode; by default cp1252.",
    )
    duplicates: Annotated[
        Literal["first", "last"] | None,
        Option("WHICH", Tag.MARKETS | Tag.ANY_PRICES, needs=_A_TABLE),
    ] = Field(
        default=None, description="Which of two conflicting rows for a day to keep: first or last."
    )
    values: Annotated[
        Literal["prices", "returns", "percent-returns"] | None,
        Option("KIND", Tag.MARKETS, needs=Needs.any_of("prices")),
    ] = Field(
        default=None, description="What the price files hold: prices, returns or percent-returns."
    )
    factor_unit: Annotated[
        Literal["percent", "fraction"] | None,
        Option("UNIT", Tag.MARKETS, needs=Needs.any_of("factor_file")),
    ] = Field(default=None, description="The unit of a factor file's returns: percent or fraction.")
    rate_unit: Annotated[RateUnit | None, Option("UNIT", Tag.MARKETS, needs=_A_RATE_FILE)] = Field(
        default=None,
        description="The unit of a rate file: yearly-percent, yearly-fraction, daily-percent "
        "or daily-fraction.",
    )

    history_start: Annotated[
        date,
        BeforeValidator(parse_date),
        Option("DATE", Tag.MARKETS | Tag.FETCH, needs=Needs.any_of("tickers")),
    ] = Field(
        default=date(2000, 1, 1),
        description="The first day to download from Yahoo; by default 2000-01-01.",
    )
    membership_url: Annotated[str, Option("URL", Tag.MARKETS | Tag.FETCH, needs=_THE_LIST)] = Field(
        default=SP500_MEMBERSHIP_URL,
        description="Where the dated membership of sp500 is published.",
    )
    cache: Annotated[
        Path | None,
        Option("DIR", Tag.MARKETS | Tag.FETCH | Tag.ANY_PRICES | Tag.ONLY_PATH | Tag.OPERATIONAL),
    ] = Field(
        default=None, description="Where downloads are kept; by default the user's cache folder."
    )
    offline: Annotated[
        bool,
        Option(
            None, Tag.MARKETS | Tag.FETCH | Tag.OPERATIONAL | Tag.NOT_REMEMBERED, needs=_DOWNLOADS
        ),
    ] = Field(default=False, description="Download nothing: use what the cache has.")

    needs_stocks: ClassVar[bool] = True

    @property
    def is_wide(self) -> bool:
        return WIDE in self.columns

    @property
    def named_columns(self) -> list[tuple[str, str]]:
        """Each role in `columns`, with the header that it is given to."""
        pairs = (entry.partition("=") for entry in self.columns)
        return [(role, name) for role, _, name in pairs if name]

    @property
    def describes_prices(self) -> bool:
        """Whether `columns` says something that only prices can need."""
        return self.is_wide or any(role in _PRICE_ROLES for role, _ in self.named_columns)

    @property
    def uses_sp500(self) -> bool:
        """Whether the membership is the published list."""
        return _uses_sp500(vars(self))

    @property
    def is_sample(self) -> bool:
        return not self.prices and not self.tickers
