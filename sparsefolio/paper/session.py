"""Opens a paper account: takes the lock, reads the ledger, and finds its broker and selector."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import filelock

from sparsefolio.decisions.configuring import policies_of
from sparsefolio.decisions.policy import Policy
from sparsefolio.errors import OutputError, SettingsError, TryLaterError
from sparsefolio.paper.account import PaperAccount
from sparsefolio.paper.ledger import Ledger, open_ledger
from sparsefolio.paper.local import LocalAccount
from sparsefolio.plugins.configuring import name_of
from sparsefolio.progress import Progress
from sparsefolio.settings.paper import PaperSettings
from sparsefolio.settings.run import AccountSettings, SelectionSettings


@contextmanager
def paper_account(
    folder: Path, settings: PaperSettings, progress: Progress, *, dry: bool
) -> Iterator[tuple[PaperAccount, Ledger]]:
    """A dry account works on a copy, so it needs no lock and leaves nothing behind."""
    with ExitStack() as stack:
        if not dry:
            stack.enter_context(_locked(folder))
        ledger = stack.enter_context(open_ledger(folder, copy=dry))
        policy = _policy(settings, ledger)
        account: PaperAccount
        if _broker(settings, ledger) == "alpaca":
            from sparsefolio.paper.alpaca.account import AlpacaAccount

            account = AlpacaAccount(ledger, policy, settings, progress)
        else:
            account = LocalAccount(ledger, policy, settings, progress)
        yield account, ledger


def note_settings(ledger: Ledger, settings: PaperSettings) -> None:
    """Keep the settings, and record a change, since the track record then mixes two strategies."""
    names = {
        *SelectionSettings.model_fields,
        *AccountSettings.model_fields,
        "exclude",
        "fund",
        "factors",
    }
    now: dict[str, Any] = settings.model_dump(mode="json", include=names - {"selector", "cash"})
    now["weights"] = name_of(settings.weights)
    state = ledger.state
    with ledger.transaction():
        for name, before in state.settings.items():
            if now.get(name, before) != before:
                ledger.note(
                    state.session, "", "settings", f"{name} changed from {before} to {now[name]}"
                )
        state.settings = now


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


def _broker(settings: PaperSettings, ledger: Ledger) -> str:
    if ledger.is_new:
        return settings.broker or "local"
    if settings.broker not in (None, ledger.state.broker):
        raise SettingsError(
            f"This ledger belongs to the {ledger.state.broker} broker. Give --broker "
            f"{settings.broker} a ledger of its own with --state."
        )
    return ledger.state.broker


def _policy(settings: PaperSettings, ledger: Ledger) -> Policy:
    policies = {policy.name: policy for policy in policies_of(settings)}
    if ledger.is_new and len(policies) > 1:
        raise SettingsError(
            f"A paper account trades one selector, and this run has {', '.join(policies)}. "
            "Choose one of them with --selector; later runs remember it."
        )
    name = next(iter(policies)) if ledger.is_new else ledger.state.strategy
    if name not in policies:
        raise SettingsError(
            f"This ledger trades {name}, and this run has only {', '.join(policies)}. Name {name} "
            "in the run file, or with --selector on every run. For another selector, start another "
            "ledger with --state."
        )
    return policies[name]
