"""`sparsefolio study verdict`."""

from sparsefolio.cli.console import progress_bars, say, show_table, tell
from sparsefolio.cli.options import Flags, with_flags
from sparsefolio.folders import check_output, whole_folder
from sparsefolio.settings.resolve import validated
from sparsefolio.studies.calibration.settings import CalibrationSettings


@with_flags(CalibrationSettings)
def verdict(flags: Flags) -> None:
    """Measure how often the verdict passes selectors with and without skill."""
    settings = validated(CalibrationSettings, flags)
    if settings.out:
        check_output(settings.out)

    from sparsefolio.reports.text import percent, write_csv
    from sparsefolio.studies.calibration.cases import pass_rates

    with progress_bars() as progress:
        table = pass_rates(settings, progress)
    say(f"Passes in {settings.repeats:,} simulated markets of 500 stocks, with 25 picks")
    lengths = [f"{periods} months" for periods in table["periods"].unique()]
    for has_skill, title in (
        (False, "Size: no skill (5% is right)"),
        (True, "Power: planted skill"),
    ):
        cases = table[table["has_skill"] == has_skill].groupby("selector", sort=False)
        say()
        show_table(
            [title, *lengths, "Mean lead"],
            [
                [name, *map(percent, own["passed"]), percent(own["lead"].iloc[0])]
                for name, own in cases
            ],
        )
    if settings.out:
        with whole_folder(settings.out) as draft:
            write_csv(table, draft / "verdict.csv")
        tell(f"\nResults: {settings.out / 'verdict.csv'}")
