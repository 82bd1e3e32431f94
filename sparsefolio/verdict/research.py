"""A run's dealings with the research log: the seal before it, and the count after it."""

import datetime as dt
import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from sparsefolio.decisions.period import Period, common_periods
from sparsefolio.decisions.policy import Policy
from sparsefolio.errors import OutputError, SettingsError
from sparsefolio.market.market import Market
from sparsefolio.notices import Notice, grave
from sparsefolio.settings.fields import Tag, options_with
from sparsefolio.settings.request import Request
from sparsefolio.settings.run import NO_LOG, RunSettings
from sparsefolio.verdict import research_log
from sparsefolio.verdict.tries import Count, Try

logger = logging.getLogger(__name__)

LOG_NAME = "research.sqlite"
USUAL_LOGS = (Path("runs", "results", LOG_NAME), Path(LOG_NAME))
_NOT_LOGGED = options_with(Tag.OPERATIONAL, RunSettings) | {"selector", "chance", "open_holdout"}
_CURE = "Mend or restore it, or name another with --log."


@dataclass
class Research:
    """The log that a run counts in. Without one it changes nothing.

    A log that cannot be read or written never stops the run.

    Attributes:
        seal: The first sealed day, if the log has one.
        is_opening: Whether this run is on the sealed years, rather than on those before them.
        failure: A sentence for the verdict if the log could not be used.
        warnings: Why the log could not be used.
    """

    log: Path | None = None
    seal: dt.date | None = None
    is_opening: bool = False
    failure: str = ""
    warnings: list[Notice] = field(default_factory=list)

    @classmethod
    def of_request(cls, request: Request[RunSettings]) -> "Research":
        log = log_of(request)
        if log and request.out and log.resolve().is_relative_to(request.out.resolve()):
            raise SettingsError(
                f"--log {log} is in {request.out}, which is replaced. Name another."
            )
        if log and request.settings.log is None:
            warn_of_other_logs(log)
        return cls.of(request.settings, log)

    @classmethod
    def of(cls, settings: RunSettings, default_log: Path | None = None) -> "Research":
        log = default_log if settings.log is None else _named_log(settings.log)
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

    def count(self, tries: Iterable[Try]) -> Sequence[Count]:
        """Log the tries and give a Count for each, or none at all without a readable log."""
        if self.log is None:
            return ()
        tries = list(tries)
        opened_seal = self.seal if self.is_opening else None
        try:
            return research_log.count_tries(self.log, tries, opened_seal, write=True)
        except OutputError as error:
            cause = str(error)
        try:
            counts = research_log.count_tries(self.log, tries, opened_seal, write=False)
        except OutputError:
            self._give_up(f"{cause} This run is not counted.")
            return ()
        self.failure = "This run could not be added to the research log."
        self.warnings.append(grave(f"{cause} Later runs will not count this one. {_CURE}", "other"))
        return counts

    def _give_up(self, cause: str) -> None:
        self.log = None
        self.failure = "The research log could not be read, so earlier tries are not counted."
        self.warnings.append(grave(f"{cause} {_CURE}", "other"))


def log_of(request: Request[RunSettings]) -> Path | None:
    """The log that a request counts in. Only a command on the user's own prices has a default."""
    if request.settings.log is not None:
        return _named_log(request.settings.log)
    if request.out is None or request.is_on_the_sample:
        return None
    return request.out.parent / LOG_NAME


def warn_of_other_logs(used: Path) -> None:
    for other in USUAL_LOGS:
        if other.exists() and other.resolve() != used.resolve():
            logger.warning(
                "This uses the research log %s, so the tries and any seal in %s are left out. "
                "To use that one, give --log %s.",
                *(used, other, other),
            )


def _named_log(name: str) -> Path | None:
    return None if name == NO_LOG else Path(name).expanduser()


def logged_settings(settings: RunSettings, policy: Policy | None = None) -> dict[str, object]:
    """What tells one try from another in `sparsefolio log`: the options that were changed."""
    if policy:
        settings = settings.model_copy(update={"weights": policy.weighting.name})
    return settings.model_dump(
        mode="json", exclude=_NOT_LOGGED, exclude_defaults=True, fallback=repr
    )
