"""The exceptions that a user can cure. Anything else is a bug and keeps its traceback."""


class SparsefolioError(Exception):
    """The root of all errors that name their cause and cure."""

    exit_code = 2


class DataError(SparsefolioError):
    """Prices, factors, rates or membership are missing, unreadable or ambiguous."""


class SettingsError(SparsefolioError):
    """A flag, run-file key or argument has a value that cannot be used."""


class PluginError(SparsefolioError):
    """A selector or weighting could not be loaded, raised, or gave an invalid answer."""


class OutputError(SparsefolioError):
    """Results cannot be written where they were asked for."""


class WorkerError(SparsefolioError):
    """Work could not be done in other processes."""


class NeedsAttentionError(SparsefolioError):
    """Paper trading has stopped until a person looks."""

    exit_code = 3


class TryLaterError(SparsefolioError):
    """Paper trading could not finish now, and a later run will carry on unaided."""

    exit_code = 75


class MissingExtraError(SparsefolioError):
    """An optional dependency is not installed."""

    def __init__(self, purpose: str, extra: str) -> None:
        super().__init__(purpose, extra)

    def __str__(self) -> str:
        from importlib.metadata import requires

        purpose, extra = self.args
        needs = [line.partition(";") for line in requires("sparsefolio") or ()]
        packages = " ".join(f'"{name.strip()}"' for name, _, marker in needs if extra in marker)
        return f"{purpose} needs the extra [{extra}]. Install it with: pip install {packages}"


class UntestedVersionError(SparsefolioError):
    """A library has changed something that a right answer depends on."""

    def __init__(self, package: str, lacks: str, tested: str) -> None:
        super().__init__(package, lacks, tested)

    def __str__(self) -> str:
        from importlib.metadata import version

        package, lacks, tested = self.args
        return (
            f"{package} {version(package)} lacks {lacks}. Upgrade sparsefolio, or install the "
            f'version that it was tested with: pip install "{package}=={tested}"'
        )


def require(holds: bool, owner: object, setting: str, expected: str) -> None:
    """Raise a SettingsError that quotes `owner`'s setting, unless the condition holds."""
    if not holds:
        raise SettingsError(
            f"{type(owner).__name__}: {setting} must be {expected}, "
            f"not {getattr(owner, setting)!r}."
        )
