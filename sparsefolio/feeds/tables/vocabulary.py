"""What vendors and brokers call their columns, for each kind of table.

Names are in lower case, without punctuation. Of two in one table, the earlier is used.
"""

_DATES = (
    "date dlycaldt caldt observationdate tradedate tradingdate pricedate datadate datetime "
    "timestamp dates datum fecha traddt date1 yyyymm"
)
_TICKERS = "symbol ticker tickers symbols tickersymbol stocksymbol tradingsymbol symbolcusip"
_SYMBOLS = f"{_TICKERS} tic stockcode code stock asset instrument security name"
_SPANS = {
    "start": "startdate start from fromdate dateadded datefirstadded",
    "end": "enddate end to thru todate dateremoved ending",
    "add": "add added additions addedticker addedtickers",
    "remove": "remove removed removals removedticker removedtickers",
}
_PRICES = _SPANS | {
    "date": _DATES,
    "symbol": _SYMBOLS,
    "adjusted": "totalreturnindex adjclose adjustedclose closeadj closeadjusted adjusted adjprice "
    "adjustedprice adjcloseprice adjustedcloseprice",
    "close": "close closelast closeprice closingprice closing dlyprc prc pxlast last lastprice "
    "price schluss schlusskurs zuletzt zamkniecie zamknięcie",
    "unadjusted": "closeunadj unadjclose unadjustedclose closeunadjusted rawclose",
    "open": "open openprice openingprice opening dlyopen openprc pxopen eröffnung otwarcie",
    "adjusted_open": "adjopen adjustedopen openadj",
    "volume": "volume vol dlyvol pxvolume volumen wolumen",
    "adjusted_volume": "adjvolume adjustedvolume",
    "high": "high highprice highest dlyhigh askhi pxhigh hoch najwyzszy najwyższy",
    "low": "low lowprice lowest dlylow bidlo pxlow tief najnizszy najniższy",
    "adjusted_high": "adjhigh adjustedhigh highadj",
    "adjusted_low": "adjlow adjustedlow lowadj",
    "dividend": "dividend dividends dividendamount divcash exdividend cashdividend",
    "split": "split splits stocksplits splitratio splitfactor splitcoefficient",
    "factor": "adjfactor adjustmentfactor adjustfactor",
    "action": "capitalgains repaired",
    "total_return": "totalreturn totreturn daytodaytotreturngrossdvds",
    "return": "dlyret ret return returns dailyreturn",
    "delisting_return": "dlret",
    "permno": "permno",
}
# A name that stands under two roles has the later one.
_DATA = {
    # "Report Date" is SimFin's period end and others' day of publication, so its dates must tell.
    "date": f"{_DATES} asofdate asof effectivedate reportdate month",
    "symbol": f"{_SYMBOLS} actsymbol permno lpermno gvkey company",
    "published": "published publishdate publisheddate publicationdate datepublished publicdate "
    "pubdate rdq datekey filingdate fillingdate datefiled filedate filed filedat accepteddate "
    "accepted acceptancedatetime announcementdate announcedate anndate anndats announced "
    "releasedate reporteddate disclosuredate availabledate availablefrom pdateq pdate fdateq fdate",
    "period": "reportperiod periodend periodending periodended periodenddate fiscalperiodend "
    "fiscaldateending fiscalquarterend quarterend quarterending quarterended periodofreport "
    "datadate fpedats qdate fiscalyearend yearend calendardate fiscaldate",
    "restated": "restateddate",
    "year": "fiscalyear fyear fyearq fy year calendaryear",
    "dimension": "dimension datafmt indfmt consol fiscalperiod period fp quarter fiscalquarter "
    "fqtr periodtype timeframe frequency freq",
}
_HOLDINGS = {
    "symbol": f"{_TICKERS} equitysymbol securitysymbol financialinstrument instrument stockcode "
    "code stock asset security",
    "shares": "shares quantity qty position units sharesheld quantityheld holding numberofshares "
    "noofshares sharequantity sharesowned netqty totalquantity openquantity quantityavailable "
    "stück stückzahl anzahl quantité cantidad",
    "price": "lastprice currentprice marketprice mktprice closeprice closingprice markprice mark "
    "last ltp shareprice price kurs",
    "value": "marketvalue mktval mktvalue currentvalue curval positionvalue endingvalue "
    "totalvalue markvalue value kurswert",
    "cost": "costbasis costbasistotal totalcost",
    "paid": "purchaseprice pricepaid costprice costpershare unitcost averagecost avgcost",
    "side": "side longshort ls positionside direction",
    "strike": "strike strikeprice",
    "multiplier": "mult multiplier",
    "rate": "fxrate exchangerate fxratetobase",
    "currency": "currency currencyprimary ccy",
    "class": "assetcategory assetclass securitytype assettype instrumenttype sectype type",
    "account": "accountnumber account accountid clientaccountid accountnamenumber accountname",
    "date": "date asofdate asof reportdate",
    "acquired": "dateacquired acquired acquireddate acquisitiondate opendate dateopened "
    "opendatetime purchasedate lotdate lot lotid lotnumber",
    # Only trades have the first of these, and lots may have the second.
    "trade": "proceeds tprice commfee buysell transcode settlementdate settledate datesold "
    "closeddate dateclosed orderid ordertype exectime filled filledqty",
    "dealing": "tradedate tradeprice transactiontype transactiondate datetime commission "
    "netamount exdate paydate",
}
VOCABULARIES = {
    "prices": _PRICES,
    "series": _PRICES,
    "data": _DATA,
    "scores": _DATA | {"score": "score scores"},
    "holdings": _HOLDINGS,
    "membership": _SPANS
    | {role: _PRICES[role] for role in ("date", "symbol", "close", "adjusted")},
    "renames": {
        "date": f"{_DATES} effectivedate effective changedate",
        "old": "old oldticker oldsymbol from fromticker fromsymbol previous previousticker "
        "previoussymbol former formerticker formersymbol",
        "new": "new newticker newsymbol to toticker tosymbol",
    },
    "record": {
        "date": f"{_DATES} reportdate asofdate month monthend period",
        "symbol": _SYMBOLS,
        "value": "nav netassetvalue netliquidation netliq accountvalue portfoliovalue endingvalue "
        "endingbalance equity totalvalue total value balance adjclose",
        "return": "twr netreturn monthlyreturn dailyreturn return returns ret ror performance",
        "deposit": "deposit deposits netdeposits depositswithdrawals cashflow cashflows netflows "
        "flow flows contributions transfers nettransfers",
        "withdrawal": "withdrawal withdrawals",
        "weight": "targetweight weight weights",
        "jan": "jan january",
        "dec": "dec december",
    },
    "deposits": {"date": f"{_DATES} transactiondate effectivedate"},
    "tickers": {"symbol": _TICKERS},
}
