"""`sparsefolio study verdict`."""

from typing import TYPE_CHECKING

from sparsefolio.cli.console import progress_bars, say, show_table, tell, warn
from sparsefolio.cli.options import Flags, with_flags
from sparsefolio.errors import SettingsError
from sparsefolio.folders import check_output, whole_folder
from sparsefolio.settings.applying import warn_of_idle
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
    if names := sorted(idle & flags.keys()):
        when = "without" if is_simulated else "on placebos with"
        raise SettingsError(f"{flag_name(names[0])} has no effect {when} --prices. Leave it out.")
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
    from sparsefolio.reports.text import percent

    lengths = [f"{periods} months" for periods in table["periods"].unique()]
    is_single = table["passed_without_log"].isna()
    for title, rows, column in (
        ("Size: no skill (5% is right)", is_single & ~table["has_skill"], "passed"),
        ("Power: planted skill", table["has_skill"], "passed"),
        ("Researchers who ever see a pass, without a log", ~is_single, "passed_without_log"),
        ("The same, with the research log", ~is_single, "passed"),
    ):
        cases = table[rows].groupby("selector", sort=False)
        cells = [[name, *map(percent, [*own[column], own["lead"].iloc[0]])] for name, own in cases]
        say()
        show_table([title, *lengths, "Mean lead"], cells)
