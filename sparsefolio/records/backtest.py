"""A whole backtest: select, trade, make each account's record, and have it judged."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import pandas as pd

from sparsefolio.accounts import run_warnings
from sparsefolio.accounts.account import Account
from sparsefolio.accounts.flagged_bars import flagged_bars_of
from sparsefolio.accounts.simulation import check_backtestable, simulate
from sparsefolio.decisions.history import fields_used, select_all
from sparsefolio.decisions.period import Period
from sparsefolio.decisions.policy import Decision, Policy
from sparsefolio.decisions.windows import WindowRules
from sparsefolio.market.dated_values import day_number
from sparsefolio.market.market import Market
from sparsefolio.notices import minor
from sparsefolio.parallel import map_tasks
from sparsefolio.progress import Progress, silent
from sparsefolio.selectors.score_table import ScoreTable
from sparsefolio.settings.run import RunSettings
from sparsefolio.verdict.chance import Chance, against_chance
from sparsefolio.verdict.conclusion import benchmark_over, conclude
from sparsefolio.verdict.lead_parts import text_fields
from sparsefolio.verdict.record import Picking, Record
from sparsefolio.verdict.research import Research, logged_settings
from sparsefolio.verdict.result import Baseline, Result
from sparsefolio.verdict.rival import Targets
from sparsefolio.verdict.universe import Universe

# A run with more picks than this draws only a few chance portfolios by default.
_MOST_PICKS = 80_000
_FEW_PORTFOLIOS = 100

OnTraded = Callable[[str, pd.Series, Baseline, pd.Series], None]
"""Called with a selector's name and equity, the benchmark and the risk-free rate."""


class TradedPolicy(NamedTuple):
    """A policy that has been traded over a period, with its decisions and its account."""

    policy: Policy
    period: Period
    decisions: list[Decision]
    account: Account


def run_backtest(
    market: Market,
    policies: Sequence[Policy],
    settings: RunSettings,
    research: Research,
    progress: Progress = silent,
    on_traded: OnTraded | None = None,
) -> Result:
    """`on_traded` lets a selector's pages be drawn while the others still run."""
    periods = research.periods(market, policies, settings)
    sessions = market.sessions[periods[0].rows]
    benchmark = benchmark_over(market, sessions, settings.cash)
    risk_free = market.risk_free.loc[sessions[1:]]
    for policy in policies:
        check_backtestable(market, policy, settings)
    # Only the slow selectors have a cache. They go last, while the others' pages are drawn.
    quick_first = sorted(zip(policies, periods, strict=True), key=lambda pair: bool(pair[0].cache))
    traded = {}
    for policy, period in quick_first:
        run = traded[policy.name] = trade_policy(market, policy, period, settings, progress)
        if on_traded:
            on_traded(policy.name, run.account.equity["equity"], benchmark, risk_free)
    runs = [traded[policy.name] for policy in policies]
    return result_of_runs(market, runs, settings, research, progress)


def trade_policy(
    market: Market,
    policy: Policy,
    period: Period,
    settings: RunSettings,
    progress: Progress = silent,
) -> TradedPolicy:
    selections = select_all(market, policy, period.decision_days, settings.jobs, progress)
    account, decisions = simulate(market, policy, selections, period, settings)
    return TradedPolicy(policy, period, decisions, account)


def result_of_runs(
    market: Market,
    runs: Sequence[TradedPolicy],
    settings: RunSettings,
    research: Research,
    progress: Progress = silent,
) -> Result:
    """The Result of policies that were traded over the same sessions."""
    warnings = _data_warnings(market, runs, settings)
    if "chance" not in settings.model_fields_set and max(map(_picks_in, runs)) > _MOST_PICKS:
        # The band of chance portfolios decides nothing, so it is not worth a long wait.
        settings = settings.model_copy(update={"chance": _FEW_PORTFOLIOS})
        text = (
            f"This run is so large that its band has {_FEW_PORTFOLIOS} chance portfolios; "
            "--chance gives more."
        )
        warnings.append(minor(text, "options"))
    chances = _chances(market, runs, settings, progress)

    universes: dict[WindowRules, Universe] = {}
    records = []
    for run in runs:
        rules = run.policy.windows
        if rules not in universes:
            eligible = [decision.eligible for decision in run.decisions]
            universes[rules] = Universe(market, run.period, eligible, settings)
        flagged = flagged_bars_of(market, run.account)
        warnings += run_warnings.strategy_warnings(
            market, run.policy, run.decisions, run.account, flagged
        )
        account = dataclasses.replace(run.account, events=flagged.added_to(run.account.events))
        records.append(record_of_run(run._replace(account=account), universes[rules], settings))

    result = conclude(records, settings, research, warnings, chances)
    sessions = market.sessions[runs[0].period.rows]
    provenance = {
        "data_fingerprint": _fingerprint(market, runs, sessions[-1]),
        "lookbacks": {run.policy.name: run.policy.windows.lookback for run in runs},
        "weights": runs[0].policy.weighting.name,
    }
    return dataclasses.replace(
        result, coverage=_coverage(market, sessions), record=provenance | result.record
    )


def record_of_run(run: TradedPolicy, universe: Universe, settings: RunSettings) -> Record:
    """Everything is known of a backtest: its targets, its rankings and its trades."""
    market = universe.market
    eligible_counts = [len(decision.eligible) for decision in run.decisions]
    return Record(
        name=run.policy.name,
        equity=run.account.equity["equity"],
        universe=universe,
        figures=run.account.metrics(market.risk_free),
        exposure=targets_of(market, run, eligible_counts),
        picking=Picking.of(market, run.policy, run.decisions),
        account=run.account,
        has_all_trades=True,
        options=logged_settings(settings, run.policy),
    )


def targets_of(market: Market, run: TradedPolicy, eligible_counts: Sequence[int]) -> Targets:
    weights = [decision.weights for decision in run.decisions]
    traded = run.account.trades["symbol"].unique().tolist()
    return Targets.of(market, weights, eligible_counts, traded, run.policy.windows.hedge)


def _data_warnings(
    market: Market, runs: Sequence[TradedPolicy], settings: RunSettings
) -> list[str]:
    return run_warnings.data_warnings(
        market,
        [run.policy for run in runs],
        [run.period for run in runs],
        settings,
        {name for run in runs for name in fields_used(run.policy, run.decisions)},
        shows_fields=bool(text_fields(market)),
    )


def _picks_in(run: TradedPolicy) -> int:
    """The picks of all its decisions, without those that took every eligible stock."""
    counts = ((len(decision.scores), len(decision.eligible)) for decision in run.decisions)
    return sum(picks for picks, eligible in counts if picks < eligible)


def _chances(
    market: Market, runs: Sequence[TradedPolicy], settings: RunSettings, progress: Progress
) -> dict[str, Chance]:
    if not settings.chance:
        return {}
    chances = map_tasks(
        _chance, (market, settings), runs, jobs=settings.jobs, progress=progress, label="chance"
    )
    return {run.policy.name: chance for run, chance in zip(runs, chances, strict=True)}


def _chance(shared: tuple[Market, RunSettings], run: TradedPolicy) -> Chance:
    market, settings = shared
    return against_chance(market, run.policy, run.decisions, run.period, settings, settings.chance)


def _fingerprint(market: Market, runs: Sequence[TradedPolicy], until: pd.Timestamp) -> str:
    """A digest of the Market as far as the run read it, and of any ready scores."""
    read_bars = any(decision.read_bars for run in runs for decision in run.decisions)
    selectors = [run.policy.selector.target for run in runs]
    score_digests = sorted(
        selector.table.digest(day_number(until))[:8]
        for selector in selectors
        if isinstance(selector, ScoreTable)
    )
    return "-".join([market.fingerprint(until, bars=read_bars), *score_digests])


def _coverage(market: Market, sessions: pd.DatetimeIndex) -> pd.Series | None:
    """The share of the index's members that have a price, by session; None without membership."""
    if market.members is None or market.member_count is None:
        return None
    has_price = market.close.loc[sessions, list(market.stocks)].notna()
    priced_members = (market.members.loc[sessions] & has_price).sum(axis="columns")
    return priced_members / market.member_count.loc[sessions]
