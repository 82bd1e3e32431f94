"""A run's dealings with the research log: the seal before it, and the count after it."""

import datetime as dt
import logging
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from sparsefolio.decisions.period import Period, common_periods
from sparsefolio.decisions.policy import Policy
from sparsefolio.errors import OutputError, SettingsError
from sparsefolio.market.market import Market
from sparsefolio.notices import Notice, grave, of_kind
from sparsefolio.settings.fields import Tag, options_with
from sparsefolio.settings.request import Request
from sparsefolio.settings.run import NO_LOG, RunSettings
from sparsefolio.verdict import research_log
from sparsefolio.verdict.counting import Count
from sparsefolio.verdict.finding_logs import about_the_others, logs_near, new_log_for
from sparsefolio.verdict.tries import Try

logger = logging.getLogger(__name__)

_NOT_LOGGED = options_with(Tag.OPERATIONAL, RunSettings) | {"selector", "chance", "open_holdout"}
_CURE = "Mend or restore it, or name another with --log."
_UNREADABLE = grave(
    "the research log may hold a seal or earlier tries, and cannot be read (mend or restore it)",
    "log",
)


@dataclass
class Research:
    """The log that a run counts in. Without one it changes nothing.

    A log that cannot be read or written never stops the run.

    Attributes:
        seal: The first sealed day, if the log has one.
        is_opening: Whether this run is on the sealed years, rather than on those before them.
        failure: A sentence for the verdict if the log could not be used.
        warnings: About where the log is, or why it could not be used.
        doubts: What a log that cannot be read means for every verdict of the run.
        bypassed: For a run in Python without a log, the one that a command here would use.
    """

    log: Path | None = None
    seal: dt.date | None = None
    is_opening: bool = False
    failure: str = ""
    warnings: list[Notice] = field(default_factory=list)
    doubts: list[Notice] = field(default_factory=list)
    bypassed: Path | None = None

    @classmethod
    def of_request(cls, request: Request[RunSettings]) -> "Research":
        """A command on the user's own prices finds its log. Python keeps only one that is named."""
        settings, out = request.settings, request.out
        if out is None and not request.is_on_the_sample:
            return cls.in_python(settings)
        log = log_of(request)
        if log and out and log.resolve().is_relative_to(out.resolve()):
            raise SettingsError(f"--log {log} is in {out}, which is replaced. Name another.")
        research = cls._of_log(log, settings)
        if log and settings.log is None:
            research.warnings += of_kind("log", about_the_others(log, logs_near(out)))
            if not log.exists():
                logger.warning(
                    "No research log was found here or above, so this run starts a new one, %s. "
                    "If your earlier tries are in another, name it with --log.",
                    log,
                )
        return research

    @classmethod
    def in_python(cls, settings: RunSettings) -> "Research":
        if settings.log is not None:
            return cls._of_log(_named_log(settings.log), settings)
        research = cls._of_log(None, settings)
        research.bypassed = next(iter(logs_near(None)), None)
        return research

    @classmethod
    def _of_log(cls, log: Path | None, settings: RunSettings) -> "Research":
        research = cls(log, is_opening=settings.open_holdout)
        try:
            research.seal = research_log.read_seal(log) if log else None
        except OutputError as error:
            if settings.open_holdout:
                raise OutputError(f"{error} --open-holdout needs its seal. {_CURE}") from error
            research._give_up(f"{error} This run is not counted, and obeys no seal.")
        if settings.open_holdout and not research.seal:
            cause = f"{log} has no seal" if log else "this run keeps no log"
            raise SettingsError(
                f"--open-holdout needs sealed years, and {cause}. Name the sealed log with --log, "
                "or seal one with `sparsefolio log seal DATE`."
            )
        return research

    @property
    def remarks(self) -> list[str]:
        """Sentences for the end of the verdict, about the seal and about a log that failed."""
        remarks = []
        if self.seal and self.is_opening:
            remarks.append(f"This run opens the sealed years, from {self.seal} on.")
        elif self.seal:
            remarks.append(f"This run ends before {self.seal}, as later years are sealed.")
        if self.failure:
            remarks.append(self.failure)
        return remarks

    def warnings_until(self, last_day: dt.date) -> list[Notice]:
        """The warnings for a run that ends on this day."""
        if self.bypassed is None:
            return self.warnings
        return [*self.warnings, _about_bypassing(self.bypassed, last_day)]

    def span(self, settings: RunSettings) -> tuple[dt.date | None, dt.date | None]:
        """The run's first and last day, on one side of the seal."""
        start, end = settings.start, settings.end
        if self.seal and self.is_opening:
            start = max(start or self.seal, self.seal)
        elif self.seal:
            end = min(end or dt.date.max, self.seal - dt.timedelta(days=1))
        return start, end

    def periods(
        self, market: Market, policies: Sequence[Policy], settings: RunSettings
    ) -> list[Period]:
        """Each policy's holding periods, over the same sessions on one side of the seal."""
        rules = [policy.windows for policy in policies]
        try:
            return common_periods(market, rules, *self.span(settings))
        except SettingsError as error:
            if self.seal is None:
                raise
            if self.is_opening:
                rule = "--open-holdout runs on those alone"
            else:
                rule = "only --open-holdout runs on those, which counts as a try on them"
            sealed = f"{self.log} seals the years from {self.seal} on, and {rule}."
            raise SettingsError(f"{error} {sealed}") from None

    def count(self, tries: Iterable[Try], judged: Collection[int]) -> Sequence[Count]:
        """Log the tries and give a Count for each, or none at all without a readable log.

        `judged` has the indexes of the tries that get a verdict.
        """
        if self.log is None:
            return ()
        tries = list(tries)
        opened_seal = self.seal if self.is_opening else None
        try:
            return research_log.count_tries(self.log, tries, opened_seal, write=True, judged=judged)
        except OutputError as error:
            cause = str(error)
        try:
            counts = research_log.count_tries(
                self.log, tries, opened_seal, write=False, judged=judged
            )
        except OutputError:
            self._give_up(f"{cause} This run is not counted.")
            return ()
        self.failure = "This run could not be added to the research log."
        self.warnings.append(grave(f"{cause} Later runs will not count this one. {_CURE}", "log"))
        return counts

    def _give_up(self, cause: str) -> None:
        self.log = None
        self.failure = "The research log could not be read, so earlier tries are not counted."
        self.warnings.append(grave(f"{cause} {_CURE}", "log"))
        self.doubts.append(_UNREADABLE)


def log_of(request: Request[RunSettings]) -> Path | None:
    """The log that a request counts in. Only a command on the user's own prices has a default."""
    if request.settings.log is not None:
        return _named_log(request.settings.log)
    if request.out is None or request.is_on_the_sample:
        return None
    return next(iter(logs_near(request.out)), None) or new_log_for(request.out)


def _about_bypassing(log: Path, last_day: dt.date) -> Notice:
    cure = f"Give log={str(log)!r} to use it, or log={NO_LOG!r} to do without."
    try:
        seal = research_log.read_seal(log)
    except OutputError:
        return grave(f"The research log {log} cannot be read, and may hold a seal. {_CURE}", "log")
    if seal and seal <= last_day:
        text = f"This run covers the years from {seal} on, which the research log {log} seals."
        return grave(f"{text} {cure}", "log")
    return Notice(f"This run is not counted in the research log {log}. {cure}", "log")


def _named_log(name: str) -> Path | None:
    return None if name == NO_LOG else Path(name).expanduser()


def logged_settings(settings: RunSettings, policy: Policy | None = None) -> dict[str, object]:
    """What tells one try from another in `sparsefolio log`: the options that were changed."""
    if policy:
        settings = settings.model_copy(update={"weights": policy.weighting.name})
    return settings.model_dump(
        mode="json", exclude=_NOT_LOGGED, exclude_defaults=True, fallback=repr
    )
