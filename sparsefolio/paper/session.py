"""Opens a paper account: takes the lock, reads the ledger, and finds its broker and selector."""

import datetime as dt
import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, fields
from pathlib import Path

import filelock

from sparsefolio.decisions.configuring import policies_of
from sparsefolio.decisions.policy import Policy
from sparsefolio.errors import (
    OutputError,
    PluginError,
    SettingsError,
    SparsefolioError,
    TryLaterError,
)
from sparsefolio.feeds.renames import load_renames
from sparsefolio.feeds.sources import load_market
from sparsefolio.market import calendar
from sparsefolio.market.symbols import find_symbol, listing
from sparsefolio.paper import patience
from sparsefolio.paper.account import AccountSetup, Instructions, PaperAccount, RunSummary
from sparsefolio.paper.data_checks import CheckedPolicy, WrongDataError
from sparsefolio.paper.ledger import FILE_NAME, Ledger, open_ledger
from sparsefolio.paper.local import LocalAccount
from sparsefolio.paper.remembering import (
    GivenOptions,
    changes,
    plugin_digests,
    recorded_settings,
    settings_for,
)
from sparsefolio.plugins.configuring import name_of
from sparsefolio.progress import Progress, silent
from sparsefolio.settings.applying import warn_of_idle
from sparsefolio.settings.data import DataSettings
from sparsefolio.settings.fields import Tag
from sparsefolio.settings.paper import LOCAL, PaperSettings

logger = logging.getLogger(__name__)

_BEFORE_RESOLVE = "before-resolve.sqlite"


@dataclass(frozen=True)
class OpenAccount:
    """An account with its ledger, for the length of one command."""

    account: PaperAccount
    ledger: Ledger
    setup: AccountSetup
    folder: Path

    @contextmanager
    def new_options(self) -> Iterator[None]:
        """Announce and store the options first, and take them back if they prove to be wrong."""
        ledger, setup = self.ledger, self.setup
        if ledger.is_new or not setup.is_changed:
            yield
            return
        state, traded = ledger.state, (len(ledger.orders()), len(ledger.fills()))
        before, session = (state.options, state.settings), state.session
        changed = changes(state, setup.recorded, self.folder)
        for change in changed:
            logger.warning("%s.", change)
        with ledger.transaction():
            state.options, state.settings = setup.options, setup.recorded
            for change in changed:
                ledger.note(session, "", "settings", change)
        try:
            yield
        except SparsefolioError as error:
            is_bad_input = error.exit_code == 2 or isinstance(error, WrongDataError)
            if is_bad_input and traded == (len(ledger.orders()), len(ledger.fills())):
                ledger.reload()
                with ledger.transaction():
                    ledger.state.options, ledger.state.settings = before
                    for change in changed:
                        ledger.withdraw_note(session, change)
                if changed:
                    logger.warning("The run failed, so the account keeps its earlier settings.")
            raise


@contextmanager
def paper_account(
    folder: Path, given: GivenOptions, progress: Progress = silent, *, copy: bool
) -> Iterator[OpenAccount]:
    """Changes to a `copy` are thrown away. For any other, the caller holds the lock."""
    with open_ledger(folder, copy=copy) as ledger:
        state = None if ledger.is_new else ledger.state
        settings, options = settings_for(given, state, folder)
        calendar.exchange_code(settings.calendar)
        warn_of_idle(Tag.PAPER, given.flags, vars(settings), given.run_file or ())
        if state:
            _check_identity(ledger, settings, given)
        policy = _policy(settings, ledger)
        recorded = recorded_settings(settings, folder) | plugin_digests(policy)
        is_changed = state is None or (state.options, state.settings) != (options, recorded)
        if not settings.accept_data:
            policy = CheckedPolicy(
                **{part.name: vars(policy)[part.name] for part in fields(policy)}
            )
        setup = AccountSetup(settings, policy, options, recorded, is_changed, progress)
        account: PaperAccount
        if settings.broker == LOCAL:
            account = LocalAccount(ledger, setup, load_renames(settings).current_symbol)
        else:
            from sparsefolio.paper.outside.account import OutsideAccount

            account = OutsideAccount(ledger, setup)
        yield OpenAccount(account, ledger, setup, folder)


def run_account(
    folder: Path,
    given: GivenOptions,
    progress: Progress,
    show: Callable[[Ledger], Callable[[RunSummary], None]],
    *,
    dry: bool,
) -> None:
    """Do what is due. `show` sees the ledger first, and its answer is called even after a stop."""
    outcome, has_filled = RunSummary(), False
    try:
        with ExitStack() as stack:
            if not dry:
                stack.enter_context(_locked(folder))
            opened = stack.enter_context(paper_account(folder, given, progress, copy=dry))
            ledger = opened.ledger
            report, fills = show(ledger), len(ledger.fills())
            try:
                with opened.new_options():
                    opened.account.run(outcome, dry=dry)
            finally:
                ledger.reload()
                has_filled = len(ledger.fills()) > fills
                if not ledger.is_new:
                    report(outcome)
    except TryLaterError as error:
        settings = current_settings(folder, given)
        patience.note_unfinished(folder, error, settings, restart=has_filled, dry=dry)
        raise
    if not (dry or outcome.waits_for_open):
        patience.clear(folder)


def resolve_account(
    folder: Path, given: GivenOptions, told: Instructions, *, dry: bool
) -> list[str]:
    """Works on a copy, which then replaces the ledger whole. The old one is kept for `undo`."""
    with ExitStack() as stack:
        if not dry:
            stack.enter_context(_locked(folder))
        opened = stack.enter_context(paper_account(folder, given, copy=True))
        with opened.new_options():
            overdue = patience.is_overdue(folder, opened.setup.settings)
            known = set(opened.ledger.events())
            done = opened.account.resolve(told, overdue=overdue)
        # What the ledger learnt on the way is saved too, so no later run would show it.
        for _, symbol, _, detail in [e for e in opened.ledger.events() if done and e not in known]:
            if not any(detail in line for line in done):
                done.append(f"{symbol}: {detail}" if symbol else detail)
        if done and not dry:
            with open_ledger(folder, copy=True) as before:
                before.copy_to(folder / _BEFORE_RESOLVE)
            opened.ledger.copy_to(folder / FILE_NAME)
            patience.clear(folder)
        return done


def undo_resolve(folder: Path) -> dt.date:
    """Put the ledger back as it was before the last `resolve`, and give its last session."""
    with _locked(folder):
        if not (folder / _BEFORE_RESOLVE).exists():
            raise SettingsError(f"There is no resolve to take back in {folder}.")
        with (
            open_ledger(folder, copy=True) as ledger,
            open_ledger(folder, copy=True, name=_BEFORE_RESOLVE) as before,
        ):
            if before.is_new or before.state.id != ledger.state.id:
                raise SettingsError(f"There is no resolve to take back in {folder}.")
            # The broker would tell the older ledger of later fills, but not of later orders.
            now, then = (
                {(o.client_id, o.shares) for o in one.orders()} for one in (ledger, before)
            )
            if now != then:
                raise SettingsError(
                    "Orders have gone to the broker since the last resolve, so it can no longer "
                    "be taken back. Nothing was changed."
                )
            before.copy_to(folder / FILE_NAME)
            session = before.state.session
        (folder / _BEFORE_RESOLVE).unlink()
        return session


def current_settings(folder: Path, given: GivenOptions) -> PaperSettings:
    with open_ledger(folder, copy=True) as ledger:
        return settings_for(given, None if ledger.is_new else ledger.state, folder)[0]


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    lock = filelock.FileLock(folder / "lock", timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise TryLaterError(f"Another run is using {folder}. Nothing was done.") from None
    except OSError as error:
        raise OutputError(
            f"Cannot write {folder}: {error.strerror}. Choose another --state."
        ) from error
    try:
        yield
    finally:
        lock.release()


def _check_identity(ledger: Ledger, settings: PaperSettings, given: GivenOptions) -> None:
    state = ledger.state
    if name_of(settings.broker) != state.broker:
        raise SettingsError(
            f"This ledger belongs to the {state.broker} broker. Give --broker "
            f"{settings.broker} a ledger of its own with --state."
        )
    opening = ledger.table("balances")["cash"].iloc[0] if "cash" in given.flags else None
    if opening is not None and state.broker == LOCAL and opening != settings.cash:
        logger.warning("--cash has no effect on an account that is already open.")
    if state.options is None and settings.is_sample:
        sample = load_market(DataSettings()).close.columns
        traded = {*ledger.table("holdings")["symbol"], *state.positions}
        if strangers := sorted(s for s in traded if not find_symbol(s, sample)):
            raise WrongDataError(
                f"This ledger does not yet know its data, and the offline sample lacks its stocks "
                f"{listing(strangers)}. Nothing was changed. Give its run file, --prices or "
                "--tickers once; later runs remember it."
            )


def _policy(settings: PaperSettings, ledger: Ledger) -> Policy:
    try:
        policies = {policy.name: policy for policy in policies_of(settings)}
    except PluginError as error:
        if ledger.is_new or ledger.state.options is not None:
            raise
        raise PluginError(
            f"{error} This ledger knows its plugins only by name: give --selector and --weights "
            "once, and later runs remember them."
        ) from error
    if ledger.is_new and len(policies) > 1:
        raise SettingsError(
            f"A paper account trades one selector, and this run has {', '.join(policies)}. "
            "Choose one of them with --selector; later runs remember it."
        )
    name = next(iter(policies)) if ledger.is_new else ledger.state.strategy
    if name not in policies:
        raise SettingsError(
            f"This ledger trades {name}, and this run has only {', '.join(policies)}. Name {name} "
            "with --selector. For another selector, start another ledger with --state."
        )
    return policies[name]
