"""What the words of a header say that its column holds."""

import re
from functools import lru_cache
from typing import Literal
from unicodedata import combining, normalize

Meaning = Literal[
    "value",
    "price",
    "return",
    "deposit",
    "withdrawal",
    "gain",
    "units",
    "cash",
    "benchmark",
    "income",
    "detail",
]


def _any_word(alternatives: str) -> re.Pattern[str]:
    """A pattern for whole words. An underscore stands for a space, and * for any letters."""
    patterns = [word.replace("_", " ?").replace("*", r"\w*") for word in alternatives.split()]
    return re.compile(rf"\b(?:{'|'.join(patterns)})\b")


_DEPOSIT = _any_word(
    "*deposit* *contribution* contributed contrib contribs inflow* *flows? transfer* funding "
    "funded invested paid_in pay_ins? (cash|money|funds|capital)_in$ in_out ^in$ added additions? "
    "top_ups? subscriptions? principal *einzahlung* eingezahlt* *einlage* sparrate investiert* "
    "versement* apports? depots? investi aporta* aporte* ingresos? invertido investido versament* "
    "storting* inleg insattning* innskudd* indbetaling* wpłat* talletu* vklad* пополнени* взнос* "
    "*入金* *存入* 입금*"
)
_WITHDRAWAL = _any_word(
    "withdraw* outflow* paid_out pay_outs? taken_out (cash|money|funds|capital|transfers?)_out "
    "^out$ redemptions? redeemed removals? *auszahlung* *entnahme* abhebung* retraits? rachats? "
    "retiros? retiradas? reembolsos? resgates? saques? preliev* opname* onttrekking* uttag* "
    "uttak* wypłat* nosto* вывод* снятие *出金* *取出* 출금*"
)
_BENCHMARK = _any_word(
    "bench* bmk bm index s_p s_p_500 spx spy qqq msci nasdaq russell dow ftse dax stoxx ^market$ "
    "(market|mkt)_ret* mkt_rf rf risk_free buy_(and_)?hold vergleichsindex indice universe"
)
_RETURN = _any_word(
    "returns? ret rets logret* twr ror performance perf *rendite rendement* rentabilidad* "
    "rendiment* avkastning доходность *收益率"
)
_GAIN = _any_word(
    "gains? loss profits? pnl p_l pl p_and_l earnings change chg results? gewinn* verlust* guv "
    "ganancia* beneficio* lucro plus_values? winst resultaat *損益"
)
_INCOME = _any_word("*dividend* divs? interest income coupons? zinsen ausschuttung*")
_COST = _any_word("fees? commissions? tax taxes slippage expenses? costs gebuhr* frais")
_DETAIL = _any_word(
    "*draw_down* dd peak watermark volatility vol sharpe sortino beta alpha exposure leverage "
    "margin turnover volume open high low trades count unreali[sz]ed reali[sz]ed buying_power "
    "begin* start* opening previous prior initial weight signal positions?$ longs? shorts? "
    "accruals? year month quarter ytd account_(number|id|no) ^account$ id rank "
    "score splits? days"
)
_PRICE = _any_word(
    "price close per_(share|unit) (nav|value)_(share|unit) (unit|share)_(nav|value) navps *kurs "
    "*preis anteilswert cours liquidative liquidativo precio prezzo koers cota vami growth_of"
)
_UNITS = _any_word("units? shares quantity qty contracts lots size anteile stuck* parts anzahl")
_CASH = _any_word("cash ^usd$ money_market bargeld liquidit* efectivo")
_VALUE = _any_word(
    "value val nav equity balance worth wealth net_assets aum net_liq* nlv ^total$ ^portfolio$ "
    "*wert *vermogen kontostand depotstand saldo solde valeur valorisation valor valore "
    "controvalore patrimonio *waarde *varde *verdi wartosc arvo стоимость баланс *評価額 *残高"
)
_RUNNING = _any_word(
    "cum cumul* accumul* acumul* kumul* running to_date since_(inception|start|opening) lifetime "
    "*累計* *累计*"
)
_INVESTED = _any_word("invested investiert* investi invertido investido principal")
_LOGARITHM = _any_word("log ln logret* logarithm* continuous* stetige")
# What follows these words qualifies a name, as in "Value after deposits".
_QUALIFIER = re.compile(r"(?<=\w) (?:net of|after|before|incl\w*|excl\w*|ex|less|without|on) .*")
_IN_ORDER: tuple[tuple[Meaning, re.Pattern[str]], ...] = (
    ("income", _INCOME),
    ("detail", _COST),
    ("detail", _DETAIL),
    ("price", _PRICE),
    ("units", _UNITS),
    ("cash", _CASH),
    ("value", _VALUE),
)


@lru_cache(maxsize=2**12)
def words_of(name: str) -> str:
    """A name as lower-case words without accents: "NetDépôts ($)" is "net depots"."""
    letters = "".join(letter for letter in normalize("NFD", name) if not combining(letter))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", normalize("NFC", letters))
    words = re.sub(r"[\W_]+", " ", spaced.casefold()).strip()
    return re.sub(r"(?<=\w) (?:in )?(?:usd|eur|gbp|chf|cad|aud)$", "", words)


def meaning_of(name: str) -> Meaning | None:
    """None for a name that says nothing, or two things."""
    words = _QUALIFIER.sub("", words_of(name))
    if re.search("total return index|^adj(usted)? close$", words):
        return "price"
    if _BENCHMARK.search(words):
        return "benchmark"
    if _RETURN.search(words):
        return "return"
    if _GAIN.search(words):
        return "detail" if re.search("reali[sz]ed", words) else "gain"
    if direction := _direction(words):
        # "Dividends paid out" may have left the account, or may have been paid into it.
        is_ambiguous = _INCOME.search(words) or _COST.search(words) or _UNITS.search(words)
        return None if is_ambiguous else direction
    return next((meaning for meaning, pattern in _IN_ORDER if pattern.search(words)), None)


def _direction(words: str) -> Meaning | None:
    if re.search("depot ?(wert|stand|waarde|value)", words):
        return None
    if not _WITHDRAWAL.search(words):
        return "deposit" if _DEPOSIT.search(words) else None
    # "Deposits & Withdrawals" and "Cash In/Out" are net amounts, with signs of their own.
    rest = _WITHDRAWAL.sub("", words).strip()
    names_both = _DEPOSIT.search(re.sub(r"transfers?|flows?", "", rest))
    return "deposit" if names_both else "withdrawal"


def says_running_total(name: str) -> bool:
    return _RUNNING.search(words_of(name)) is not None


def says_invested(name: str) -> bool:
    """Such a column may hold each payment, their running total, or what is not in cash."""
    return _INVESTED.search(words_of(name)) is not None


def says_income(name: str) -> bool:
    return _INCOME.search(words_of(name)) is not None


def says_cost(name: str) -> bool:
    return _COST.search(words_of(name)) is not None


def says_logarithm(name: str) -> bool:
    return _LOGARITHM.search(words_of(name)) is not None


def says_cash(name: str) -> bool:
    return meaning_of(name) == "cash"


def says_total(name: str) -> bool:
    totals = ("total", "sum", "grand total", "total value", "account total")
    # SUM is a ticker.
    return words_of(name) in totals and name != "SUM"
