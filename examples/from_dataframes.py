"""A backtest from a DataFrame of prices, with a selector of your own beside a built-in one."""

import sparsefolio

prices = sparsefolio.load_market().close  # days × symbols; any frame of adjusted closes will do


def steady_risers(window):
    return window.returns.mean() / window.returns.std()


result = sparsefolio.backtest(prices, selector=["capm", steady_risers], size=5, start="2018-01-01")
print(result)
