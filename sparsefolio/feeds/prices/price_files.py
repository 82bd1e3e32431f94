"""Reading the prices in the files and folders that a user names."""

import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from unicodedata import normalize
from urllib.parse import unquote

from sparsefolio.errors import DataError
from sparsefolio.feeds.prices.bars import PriceRows
from sparsefolio.feeds.prices.guessing import UnknownColumnsError, is_ticker
from sparsefolio.feeds.prices.layouts import headers_in, is_wide, read_price_rows
from sparsefolio.feeds.tables.files import files_in, open_documents
from sparsefolio.feeds.tables.headers import BAR_ROLES, TableKind, role_of
from sparsefolio.feeds.tables.table import Table, UnrelatedFileError
from sparsefolio.market.symbols import listing, looks_like_ticker
from sparsefolio.progress import Progress
from sparsefolio.settings.data import DataSettings


def read_price_files(
    settings: DataSettings, other_inputs: Collection[Path], progress: Progress
) -> tuple[list[PriceRows], list[str], list[str]]:
    """The quotes in `settings.prices`, a warning about files passed over, and all headers."""
    reserved = {path.resolve() for path in other_inputs}
    # The order of names, not of flags, decides which duplicate is first.
    roots = sorted(set(settings.prices), key=Path.as_posix)
    members = {
        root: [path for path in files_in(root) if path.resolve() not in reserved]
        if root.is_dir()
        else [root]
        for root in roots
    }
    total, done = sum(map(len, members.values())), 0
    pieces, passed_over = [], []
    headers: dict[str, None] = {}
    for root, paths in members.items():
        reader = _Reader(settings, headers)
        for path in paths:
            reader.read(path, in_folder=path is not root)
            done += 1
            if total > 1:
                progress("Reading prices", done, total)
        pieces += reader.finish(root)
        passed_over += reader.passed_over
    warning = f"Passed over, as they are not tables of prices: {listing(passed_over, 20)}."
    return pieces, [warning] if passed_over else [], list(headers)


def _with_one_spelling(pieces: list[PriceRows]) -> list[PriceRows]:
    """A workbook may have Bloomberg's ZZA US Equity on one sheet, and its copy ZZA on another."""
    bare = {symbol for piece in pieces for symbol in piece.symbols}
    long = {f"{symbol} US EQUITY": symbol for symbol in bare}
    return [replace(one, symbols=[long.get(s, s) for s in one.symbols]) for one in pieces]


class _Reader:
    """Collects the prices under one path, and passes over what else it holds."""

    def __init__(self, settings: DataSettings, headers: dict[str, None]) -> None:
        self._headers = headers
        self._settings = settings
        self._kind = TableKind.of("prices", settings)
        self._pieces: list[PriceRows] = []
        self._doubtful: list[Table] = []
        self._refusal = ""
        self.passed_over: list[str] = []

    def read(self, path: Path, *, in_folder: bool) -> None:
        first = len(self._pieces)
        for document in open_documents(path):
            optional = in_folder or document.among_others
            try:
                (table,) = document.tables(self._settings.encoding, self._kind)
                self._headers.update(dict.fromkeys(headers_in(table, self._settings)))
                if optional and is_wide(table, self._settings) and not self._names_stocks(table):
                    self._doubtful.append(table)
                else:
                    self._add(table)
            except UnrelatedFileError as error:
                if not optional:
                    raise
                self._pass_over(document.name, error)
        self._pieces[first:] = _with_one_spelling(self._pieces[first:])

    def finish(self, root: Path) -> list[PriceRows]:
        # Dated numbers under names such as "amount" are prices only if nothing else here is.
        if self._pieces:
            for table in self._doubtful:
                self._refuse_unknown_bars(table)
            self.passed_over += [table.name for table in self._doubtful]
            return self._pieces
        for table in self._doubtful:
            try:
                self._add(table)
            except UnrelatedFileError as error:
                self._pass_over(table.name, error)
        if not self._pieces:
            cure = self._refusal or "Put CSV, Parquet or xlsx files of daily prices in it."
            raise DataError(f"{root} holds no prices. {cure}")
        return self._pieces

    def _names_stocks(self, table: Table) -> bool:
        """Whether a wide table is headed by tickers, and not named for a field such as volume."""
        headers = [table.headers[at] for at in table.value_positions()]
        tickers = sum(
            is_ticker(name) or (name.isupper() and looks_like_ticker(name)) for name in headers
        )
        other_field = role_of(table.label) in BAR_ROLES - {"close", "adjusted"}
        return (self._settings.is_wide or 2 * tickers > len(headers)) and not other_field

    def _refuse_unknown_bars(self, table: Table) -> None:
        """A stock's bars under unknown names must not be lost among the files passed over."""
        try:
            read_price_rows(table, self._settings)
        except UnknownColumnsError:
            raise
        except DataError:
            return

    def _pass_over(self, name: str, error: UnrelatedFileError) -> None:
        self.passed_over.append(name)
        self._refusal = self._refusal or str(error)

    def _add(self, table: Table) -> None:
        table = replace(table, label=unquote(table.label), is_file=True)
        pieces = [piece for piece in read_price_rows(table, self._settings) if len(piece.days)]
        if not pieces:
            raise UnrelatedFileError(
                f"{table.name} has a header but no rows. Check that the download or export worked."
            )
        self._pieces += [
            replace(piece, symbols=[_standard(name, table) for name in piece.symbols])
            for piece in pieces
        ]


def _standard(symbol: str, table: Table) -> str:
    """A symbol in upper case, without Stooq's country suffix."""
    if re.search(r"[\x00-\x1f]", symbol):
        raise DataError(f"{table.name}: the symbol {symbol!r} has a control character. Remove it.")
    return normalize("NFKC", symbol).upper().removesuffix(".US")
