"""A deprecated feature fails the tests if our code uses it, but not if a library does."""

import warnings

import pytest


@pytest.mark.parametrize("kind", [DeprecationWarning, PendingDeprecationWarning, FutureWarning])
def test_only_our_own_deprecations_are_errors(kind):
    with pytest.raises(kind):
        warnings.warn_explicit("old", kind, "ledger.py", 1, module="sparsefolio.paper.ledger")
    with warnings.catch_warnings(record=True):
        warnings.warn_explicit("old", kind, "cerebro.py", 1, module="backtrader.cerebro")
