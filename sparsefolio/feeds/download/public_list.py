"""Downloading a published membership list, once a session."""

import json
from dataclasses import replace
from datetime import date
from http.client import HTTPException
from urllib.parse import urlsplit
from urllib.request import urlopen

from sparsefolio.errors import DataError
from sparsefolio.feeds.download.cache import FORMAT_VERSION, Cache
from sparsefolio.feeds.membership import Membership, read_membership
from sparsefolio.feeds.tables.headers import TableKind
from sparsefolio.feeds.tables.limits import MAX_LIST_BYTES, check_limit
from sparsefolio.feeds.tables.text import as_utf8, delimited_table
from sparsefolio.folders import write_whole
from sparsefolio.market import calendar
from sparsefolio.settings.data import DataSettings

_TIMEOUT_SECONDS = 30


def published_membership(settings: DataSettings) -> Membership:
    """The list at `settings.membership_url`, or its cached copy if that cannot be had."""
    url = settings.membership_url
    if urlsplit(url).scheme not in ("http", "https"):
        raise DataError(
            f"--membership-url {url} is not a web address. For a file, use --membership."
        )
    paths = Cache(settings.cache).list_paths(url)
    path = next((path for path in paths if path.exists()), paths[0])
    session = calendar.last_settled_session(calendar.now())

    def parse(text: str) -> Membership:
        table = delimited_table(text.encode(), url, "", None, TableKind("membership"))
        return read_membership(table, settings.date_order)

    try:
        saved = json.loads(path.read_bytes())
        checked, cached = date.fromisoformat(saved["checked"]), parse(saved["text"])
    except (OSError, ValueError, KeyError, TypeError, DataError):
        checked, cached = date.min, None
    if cached is not None and checked >= session:
        return cached
    problem = "--offline is set"
    if not settings.offline:
        try:
            text = _download(url)
            fresh = parse(text)
        except (OSError, HTTPException, ValueError, DataError) as error:
            problem = str(error).rstrip(".")
        else:
            saved = {"format_version": FORMAT_VERSION, "checked": str(session), "text": text}
            write_whole(paths[0], json.dumps(saved).encode())
            return fresh
    if cached is None:
        raise DataError(
            f"The membership list at {url} was not downloaded ({problem}), and the cache has no "
            "copy. Go online, correct --membership-url, or give a file with --membership."
        )
    warning = f"The membership list was not refreshed ({problem}); its copy of {checked} is used."
    return replace(cached, warnings=(*cached.warnings, warning))


def _download(url: str) -> str:
    with urlopen(url, timeout=_TIMEOUT_SECONDS) as reply:
        content = reply.read(MAX_LIST_BYTES + 1)
        check_limit(url, len(content), MAX_LIST_BYTES, "bytes or more")
        # A read with a limit does not complain of a connection that broke early.
        if reply.length:
            raise HTTPException("the download was cut short")
    return as_utf8(content, url, None)[0].decode()
