"""Invented fundamentals in vendors' layouts.

In each, KO earned 1 in the last quarter of 2021, published on 10 February 2022, and 2 in the next,
published on 25 April. Any other figure is of another dimension, or a restatement.
"""

import numpy as np
import pandas as pd


def write_simfin_archive(stocks):
    """The download that the manual starts from, with random figures."""
    ends = pd.date_range("2019-09", "2023-04", freq="QE").repeat(len(stocks))
    rng = np.random.default_rng(0)
    table = {
        "Ticker": stocks * ends.nunique(),
        "Fiscal Year": ends.year,
        "Fiscal Period": [f"Q{quarter}" for quarter in ends.quarter],
        "Report Date": ends,
        "Publish Date": ends + pd.to_timedelta(rng.integers(20, 45, len(ends)), "D"),
        "Revenue": rng.integers(8000, 9000, len(ends)),
        "Gross Profit": rng.integers(1000, 6000, len(ends)),
    }
    packing = {"method": "zip", "archive_name": "us-income-quarterly.csv"}
    pd.DataFrame(table).to_csv("us-income-quarterly.zip", sep=";", index=False, compression=packing)


PUBLISHED = {
    "Compustat quarterly": (
        "rdq",
        """\
gvkey,datadate,fyearq,fqtr,indfmt,consol,popsrc,datafmt,tic,conm,datacqtr,datafqtr,rdq,eps,costat,ipodate
000002,12/31/2021,2021,4,INDL,C,D,STD,KO,A CO,2021Q4,2021Q4,02/10/2022,1,A,01/02/1990
000002,12/31/2021,2021,4,FS,C,D,STD,KO,A CO,2021Q4,2021Q4,02/10/2022,7,A,01/02/1990
000002,03/31/2022,2022,1,INDL,C,D,STD,KO,A CO,2022Q1,2022Q1,04/25/2022,2,A,01/02/1990
000003,03/31/2022,2022,1,INDL,C,D,STD,,B CO,2022Q1,2022Q1,,5,I,
""",
    ),
    "Compustat with SAS dates": (
        "RDQ",
        "GVKEY,LPERMNO,LINKDT,LINKENDDT,DATADATE,TIC,RDQ,eps\n"
        "2,10002,02JAN1990,E,31DEC2021,KO,10FEB2022,1\n"
        "2,10002,02JAN1990,E,31MAR2022,KO,25APR2022,2\n",
    ),
    "Sharadar SF1": (
        "datekey",
        """\
ticker,dimension,calendardate,datekey,reportperiod,fiscalperiod,lastupdated,eps
KO,MRQ,2021-12-31,2021-12-31,2021-12-31,2021-Q4,2022-10-26,7
KO,ARY,2021-12-31,2022-02-10,2021-12-31,2021-FY,2022-10-26,8
KO,ART,2021-12-31,2022-02-10,2021-12-31,2021-Q4,2022-10-26,8
KO,ARQ,2021-12-31,2022-02-10,2021-12-31,2021-Q4,2022-10-26,1
KO,ARQ,2022-03-31,2022-04-25,2022-04-01,2022-Q1,2022-10-26,2
KO,ARQ,2021-12-31,2022-05-16,2021-12-31,2021-Q4,2022-10-26,9
KO,ARQ,2022-03-31,2022-05-17,2022-04-01,2022-Q1,2022-10-26,9
""",
    ),
    "SimFin": (
        "Publish Date",
        """\
Ticker;SimFinId;Currency;Fiscal Year;Fiscal Period;Report Date;Publish Date;Restated Date;eps
KO;2;USD;2021;Q4;2021-12-31;2022-02-10;2023-02-21;1.000
KO;2;USD;2022;Q1;2022-03-31;2022-04-25;2022-04-25;2.0
;3;USD;2022;Q1;2022-03-31;2022-04-25;2022-04-25;5.0
""",
    ),
    "Financial Modeling Prep": (
        "fillingDate",
        """\
date,symbol,reportedCurrency,cik,fillingDate,acceptedDate,calendarYear,period,eps,link
2022-04-01,KO,USD,0000000002,2022-04-25,2022-04-25 16:05:11,2022,Q1,2,https://example.com/2
2021-12-31,KO,USD,0000000002,2022-02-10,2022-02-10 16:01:40,2021,Q4,1,https://example.com/1
2021-12-31,KO,USD,0000000002,2022-02-10,2022-02-10 16:01:40,2021,FY,8,https://example.com/1
1989-12-31,KO,USD,0000000002,1989-12-31,1989-12-30 19:00:00,1989,Q4,7,
1989-09-30,KO,USD,0000000002,1989-09-29,1989-09-29 20:00:00,1989,Q3,7,
2022-07-01,KO,USD,0000000002,2023-01-05,2023-01-05 16:00:00,2022,Q2,3,
""",
    ),
    "Alpha Vantage": (
        "reportedDate",
        "symbol,fiscalDateEnding,reportedDate,eps,surprise\n"
        "KO,2022-03-31,2022-04-25,2,None\nKO,2021-12-31,2022-02-10,1,0.1\n",
    ),
    "SEC facts": (
        "filed",
        """\
ticker,start,end,eps,fy,fp,form,filed
KO,2021-10-01,2021-12-31,1,2021,Q4,10-K,2022-02-10
KO,2022-01-01,2022-04-01,2,2022,Q1,10-Q,2022-04-25
KO,2021-10-01,2021-12-31,9,2022,Q1,10-Q,2022-04-25
""",
    ),
    "a report date beside the period": (
        "report_date",
        "ticker,period_end,report_date,eps\n"
        "KO,2021-12-31,2022-02-10,1\nKO,2022-03-31,2022-04-25,2\n",
    ),
    "an earnings date in a history": (
        "Earnings Date",
        "Symbol,Quarter,Earnings Date,eps\nKO,2021Q4,2022-02-10,1\nKO,2022Q1,2022-04-25,2\n",
    ),
    "unknown names": (
        "Bekanntgabe",
        "Ticker;Stichtag;Bekanntgabe;eps\nKO;31.12.2021;10.02.2022;1,0\n"
        "KO;31.03.2022;25.04.2022;2,0\n",
    ),
    "a report date beside a plain one": (
        "report_date",
        "ticker,date,report_date,eps\nKO,2021-12-31,2022-02-10,1\nKO,2022-03-31,2022-04-25,2\n",
    ),
    "fiscal years and quarters": (
        "SEC Filing Date",
        "Ticker,Fiscal Year,Fiscal Quarter,SEC Filing Date,eps\nKO,2021,4,2022-02-10,1\n"
        "KO,2022,1,2022-04-25,2\nKO,2021,4,2022-05-16,9\n",
    ),
    "a panel joined with prices": (
        "rdq",
        "date,tic,datadate,rdq,eps\n2022-01-31,KO,2021-12-31,2022-02-10,1\n"
        "2022-04-25,KO,2022-03-31,2022-04-20,2\n",
    ),
}

PERIOD_ENDS = {
    "Compustat annual": "gvkey,datadate,fyear,tic,eps\n2,20201231,2020,KO,7\n"
    "2,20211231,2021,KO,1\n",
    "Kaggle's NYSE": ",Ticker Symbol,Period Ending,For Year,eps\n0,KO,2021-12-31,2021.0,1\n",
    "Sharadar restated": "ticker,dimension,calendardate,datekey,reportperiod,eps\n"
    "KO,MRQ,2021-12-31,2021-12-31,2021-12-31,1\n",
    "FMP ratios": "symbol,date,calendarYear,period,eps\nKO,2021-09-25,2021,Q4,7\n"
    "KO,2021-12-25,2022,Q1,1\n",
    "quarters that end on Fridays": "date,symbol,eps\n2021-04-02,KO,7\n2021-07-02,KO,7\n"
    "2021-10-01,KO,7\n2021-12-31,KO,1\n",
    "a fiscal year to January": "date,symbol,eps\n2021-01-31,KO,7\n2022-01-31,KO,1\n",
    "yfinance": "symbol,asOfDate,periodType,eps\nKO,2021-09-30,3M,7\nKO,2021-12-31,3M,1\n"
    "KO,2021-12-31,TTM,8\n",
    "a publication column that holds period ends": "symbol,filing_date,eps\nKO,2021-06-30,7\n"
    "KO,2021-09-30,7\nKO,2021-12-31,1\n",
    "years": "Year,Company ,Category,eps\n2021,KO,Food,1\n2020,KO,Food,7\n",
    "years and quarters": "symbol,year,quarter,eps\nKO,2021,3,7\nKO,2021,4,1\nKO,2022,1,2\n",
    "quarters in words": "symbol,period,eps\nKO,Q3 2021,7\nKO,Q4 2021,1\nKO,Q1 2022,2\n",
}

SNAPSHOTS = {
    "Wikipedia": "Symbol,Security,Date added,Founded,eps\nKO,A Co,1957-03-04,1886,1\n"
    "PG,B Co,2022-06-21,2013 (1888),3\n",
    "Finviz": "No.,Ticker,Market Cap,eps,Earnings Date,IPO Date\n"
    "1,KO,260.1B,1,10/25/2022 8:30:00 AM,1/2/1962\n2,PG,-,3,10/19/2022 8:30:00 AM,1/2/1970\n",
    "Kaggle's S&P 500": "Symbol,Name,Price/Earnings,eps,52 Week Low,SEC Filings\n"
    "KO,A Co,24.3,1,54.0,https://example.com/a\nPG,B Co,,3,122.1,https://example.com/b\n",
    "yfinance's info": "symbol,eps,exDividendDate,lastFiscalYearEnd,mostRecentQuarter\n"
    "KO,1,2022-11-30,2021-12-31,2022-09-30\nPG,3,2022-10-20,2022-06-30,2022-09-30\n",
    "FMP's profile": "symbol,eps,ipoDate,earningsAnnouncement\nKO,1,1919-09-05,2023-02-14\n"
    "PG,3,1978-01-13,2023-01-19\n",
    "Kaggle's yearly indicators": ",Revenue,eps,Sector\nKO,3.8e10,1,Food\nPG,inf,3,Home\n",
    "Alpha Vantage's overview": "Symbol,LatestQuarter,eps,Frequency\nKO,2022-09-30,1,Annual\n"
    "PG,2022-09-30,3,Quarterly\n",
    "one stock": "Symbol,Ex-Dividend Date,eps\nKO,2022-11-30,1\n",
}
