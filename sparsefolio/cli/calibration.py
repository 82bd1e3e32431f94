"""`sparsefolio study verdict`."""

from typing import TYPE_CHECKING

from sparsefolio.cli.console import progress_bars, say, show_table, tell, warn
from sparsefolio.cli.options import Flags, with_flags
from sparsefolio.folders import check_output, whole_folder
from sparsefolio.settings.applying import refuse_idle, warn_of_idle
from sparsefolio.settings.data import DataSettings
from sparsefolio.settings.fields import Tag, flag_name
from sparsefolio.settings.resolve import validated
from sparsefolio.studies.calibration.settings import CalibrationSettings

if TYPE_CHECKING:
    import pandas as pd


@with_flags(CalibrationSettings, Tag.STUDY | Tag.LOAD)
def verdict(flags: Flags) -> None:
    """Measure how often the verdict is wrong: in simulated markets, or on your own --prices."""
    settings = validated(CalibrationSettings, flags)
    is_simulated = settings.is_sample
    idle = {*DataSettings.model_fields, "start", "end"} if is_simulated else {"periods", "data"}
    target = "simulated markets, which need no --prices" if is_simulated else "placebos on --prices"
    refuse_idle([flag_name(name) for name in idle & flags.keys()], target)
    warn_of_idle(Tag.LOAD, flags.keys() & DataSettings.model_fields.keys(), vars(settings))
    if settings.out:
        check_output(settings.out)

    from sparsefolio.feeds.sources import load_market
    from sparsefolio.reports.text import write_csv
    from sparsefolio.studies.calibration.cases import pass_rates
    from sparsefolio.studies.calibration.placebos import placebo_rates
    from sparsefolio.verdict.lead import factor_warnings

    with progress_bars() as progress:
        if is_simulated:
            table, what = pass_rates(settings, progress), "simulated markets of 500 stocks"
        else:
            market = load_market(settings, progress)
            warn(factor_warnings(market))
            table = placebo_rates(market, settings, progress)
            what = f"placebos on {len(market.stocks):,} stocks, after the default costs"
    say(f"Passes in {settings.repeats:,} {what}, with up to 25 picks")
    _show(table)
    if settings.out:
        with whole_folder(settings.out) as draft:
            write_csv(table, draft / "verdict.csv")
        tell(f"\nResults: {settings.out / 'verdict.csv'}")


def _show(table: "pd.DataFrame") -> None:
    is_researcher = table["passed_without_log"].notna()
    is_record = table["passed_without_doubts"].notna()
    single_runs = table[~is_researcher & ~is_record]
    _show_rates("Size: no skill (5% is right)", single_runs[~single_runs["has_skill"]])
    _show_rates("Power: planted skill", single_runs[single_runs["has_skill"]])
    title = "Researchers who see a pass (without the log)"
    _show_rates(title, table[is_researcher], "passed_without_log")
    _show_rates("Outside records (without the doubts)", table[is_record], "passed_without_doubts")


def _show_rates(title: str, table: "pd.DataFrame", in_brackets: str = "") -> None:
    """A line for each case, with its share of passes at each length."""
    from sparsefolio.reports.text import percent

    if table.empty:
        return
    rows = []
    for name, by_length in table.groupby("selector", sort=False):
        rates = [percent(rate) for rate in by_length["passed"]]
        if in_brackets:
            others = by_length[in_brackets]
            rates = [
                f"{rate} ({percent(other)})" for rate, other in zip(rates, others, strict=True)
            ]
        rows.append([name, *rates, percent(by_length["lead"].iloc[0])])
    lengths = [f"{periods} months" for periods in table["periods"].unique()]
    say()
    show_table([title, *lengths, "Mean lead"], rows)
