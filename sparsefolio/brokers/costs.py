"""The cost model, for one order or for arrays of them. Shares are signed: sales are negative."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from sparsefolio.numerics.arrays import Bools, Floats
from sparsefolio.settings.run import AccountSettings, CostSettings

BASIS_POINT = 1e-4
Rate = TypeVar("Rate", float, Floats)
UNLIMITED = np.asarray(np.inf)


@dataclass(frozen=True)
class Quotes:
    """The terms on which some symbols can be traded in one session.

    Attributes:
        prices: The opens, or the last closes where there is no bar.
        capacity: The most shares that can be traded; zero where there is no bar.
        outlay: The cash that trades within capacity would take, with all costs.
    """

    prices: Floats
    capacity: Floats
    outlay: Callable[[Floats], Floats]

    def eventual_outlay(self, shares: Floats) -> Floats:
        """Like `outlay`, with the part beyond capacity taken at today's price."""
        if self.capacity is UNLIMITED:
            return self.outlay(shares)
        today = np.clip(shares, -self.capacity, self.capacity)
        return np.asarray(self.outlay(today) + (shares - today) * self.prices)


def needs_volume(costs: CostSettings) -> bool:
    return costs.impact_bps > 0 or costs.volume_cap is not None


def fill_prices(costs: CostSettings, shares: Floats, opens: Floats, volumes: Floats) -> Floats:
    """The opens, moved against the orders by slippage and market impact."""
    slippage_bps: Floats | float = costs.slippage_bps
    if costs.impact_bps:
        share_of_volume = np.abs(shares) / np.where(volumes > 0, volumes, np.inf)
        slippage_bps = slippage_bps + costs.impact_bps * np.sqrt(share_of_volume)
    return np.asarray(opens * (1 + np.sign(shares) * slippage_bps * BASIS_POINT))


def commissions(costs: CostSettings, shares: Floats, prices: Floats) -> Floats:
    """Each order's commission. It never exceeds the order's value, so a sale cannot cost cash."""
    size = np.abs(shares)
    value = size * prices
    charge = value * (costs.commission_bps * BASIS_POINT)
    if not _has_fees(costs):
        return np.asarray(charge)
    charge = charge + size * costs.commission_per_share + costs.commission_per_order
    return np.asarray(np.minimum(np.maximum(charge, costs.commission_minimum), value))


def outlays(costs: CostSettings, shares: Floats, opens: Floats, volumes: Floats) -> Floats:
    """The cash that each order takes, with all costs; negative for a sale."""
    if costs.impact_bps or _has_fees(costs):
        fills = fill_prices(costs, shares, opens, volumes)
        return np.asarray(shares * fills + commissions(costs, shares, fills))
    # The same sum in fewer passes, which matters for thousands of chance portfolios.
    slippage = costs.slippage_bps * BASIS_POINT
    commission = costs.commission_bps * BASIS_POINT
    value = shares * opens
    return np.asarray(value * (1 + slippage * commission) + np.abs(value) * (slippage + commission))


def quotes(costs: CostSettings, prices: Floats, volumes: Floats, has_bar: Bools) -> Quotes:
    """One session's terms of trade.

    With market impact or a volume cap, no order may exceed its share of the day's volume, and a
    stock without a volume cannot be traded.
    """
    limit: Floats | float = np.inf
    if needs_volume(costs):
        limit = np.nan_to_num(volumes) * (costs.volume_cap or 1.0)
    capacity = np.where(has_bar, limit, 0.0)
    return Quotes(prices, capacity, lambda shares: outlays(costs, shares, prices, volumes))


def overnight(
    account: AccountSettings, cash: float, short_value: float, risk_free: Rate, per_year: int
) -> tuple[Rate, float]:
    """A session's interest on the cash, and its borrow fee on the last close's short positions."""
    fee = short_value * account.borrow_bps * BASIS_POINT / per_year
    return risk_free * (cash * account.cash_interest), fee


def _has_fees(costs: CostSettings) -> bool:
    """Whether any part of the commission is not proportional to the order's value."""
    return any((costs.commission_per_share, costs.commission_per_order, costs.commission_minimum))
