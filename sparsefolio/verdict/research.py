"""A run's dealings with the research log: the seal before it, and the count after it."""

import datetime as dt
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from sparsefolio.decisions.period import Period, common_periods
from sparsefolio.decisions.policy import Policy
from sparsefolio.errors import OutputError, SettingsError
from sparsefolio.market.market import Market
from sparsefolio.notices import Notice, grave
from sparsefolio.settings.fields import Tag, options_with
from sparsefolio.settings.run import NO_LOG, RunSettings
from sparsefolio.verdict import research_log
from sparsefolio.verdict.tries import Count, Try

_NOT_LOGGED = options_with(Tag.OPERATIONAL, RunSettings) | {"selector", "chance", "open_holdout"}
_CURE = "Mend or restore it, or name another with --log."


@dataclass
class Research:
    """Without a `log` it changes nothing. A log that fails never stops the run.

    Attributes:
        remarks: Sentences for the end of the verdict.
        warnings: Why the log could not be used.
    """

    log: Path | None = None
    seal: dt.date | None = None
    is_opening: bool = False
    remarks: list[str] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)

    @classmethod
    def of(cls, settings: RunSettings, default: Path | None = None) -> "Research":
        log = default if settings.log is None else Path(settings.log).expanduser()
        research = cls(None if settings.log == NO_LOG else log, is_opening=settings.open_holdout)
        try:
            research.seal = research_log.read_seal(research.log) if research.log else None
        except OutputError as error:
            if settings.open_holdout:
                raise OutputError(f"{error} --open-holdout needs its seal. {_CURE}") from error
            research._give_up(f"{error} This run is not counted, and obeys no seal.")
        if settings.open_holdout and not research.seal:
            where = f"{research.log} has no seal" if research.log else "this run keeps no log"
            raise SettingsError(
                f"--open-holdout needs sealed years, and {where}. Name the sealed log with --log, "
                "or seal one with `sparsefolio log seal DATE`."
            )
        return research

    def periods(
        self, market: Market, policies: Sequence[Policy], settings: RunSettings
    ) -> list[Period]:
        """The run's periods, on one side of the seal."""
        rules = [policy.windows for policy in policies]
        try:
            return common_periods(market, rules, *self.span(settings))
        except SettingsError as error:
            if self.seal is None:
                raise
            cure = "only --open-holdout runs on those, which counts as a try on them"
            cure = "--open-holdout runs on those alone" if self.is_opening else cure
            sealed = f"{self.log} seals the years from {self.seal} on, and {cure}."
            raise SettingsError(f"{error} {sealed}") from None

    def span(self, settings: RunSettings) -> tuple[dt.date | None, dt.date | None]:
        """The run's first and last day, on one side of the seal."""
        start, end = settings.start, settings.end
        if self.seal and self.is_opening:
            start = max(start or self.seal, self.seal)
            self.remarks.append(f"This run opens the sealed years, from {self.seal} on.")
        elif self.seal:
            end = min(end or dt.date.max, self.seal - dt.timedelta(days=1))
            self.remarks.append(f"This run ends before {self.seal}, as later years are sealed.")
        return start, end

    def count(self, made: Iterable[Try]) -> Sequence[Count]:
        """A Count for each try, or none at all if the log cannot be read."""
        if self.log is None:
            return ()
        tries = list(made)
        opened = self.seal if self.is_opening else None
        try:
            return research_log.count_tries(self.log, tries, opened, write=True)
        except OutputError as error:
            cause = str(error)
        try:
            counts = research_log.count_tries(self.log, tries, opened, write=False)
        except OutputError:
            self._give_up(f"{cause} This run is not counted.")
            return ()
        self.remarks.append("This run could not be added to the research log.")
        self.warnings.append(grave(f"{cause} Later runs will not count this one. {_CURE}", "other"))
        return counts

    def _give_up(self, cause: str) -> None:
        self.log = None
        self.remarks.append("The research log could not be read, so earlier tries are not counted.")
        self.warnings.append(grave(f"{cause} {_CURE}", "other"))


def logged_settings(settings: RunSettings, policy: Policy | None = None) -> dict[str, object]:
    """What tells one try from another in `sparsefolio log`: the options that were changed."""
    named = settings.model_copy(update={"weights": policy.weighting.name} if policy else {})
    return named.model_dump(mode="json", exclude=_NOT_LOGGED, exclude_defaults=True, fallback=repr)
