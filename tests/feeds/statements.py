"""Invented exports in brokers' layouts. Each account holds 70 KO at 60 and 12 MSFT at 230."""

IBKR_HEADER = (
    "Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Open,Quantity,Mult,"
    "Cost Basis,Close Price,Value,Code\n"
)
IBKR_POSITIONS = f"""{IBKR_HEADER}\
Open Positions,Data,Summary,Stocks,USD,KO,-,70,1,3360,60,4200,
Open Positions,Data,Lot,Stocks,USD,KO,"2019-06-03, 09:31:00",45,,2160,60,2700,LT
Open Positions,Data,Lot,Stocks,USD,KO,"2020-01-06, 15:02:00",25,,1200,60,1500,ST
Open Positions,Data,Summary,Stocks,USD,MSFT,-,12,1,1800,230,2760,
Open Positions,Data,Lot,Stocks,USD,MSFT,"2019-11-04, 10:15:00",12,,1800,230,2760,ST
Open Positions,Total,,Stocks,USD,,,,,5160,,6960,
"""
IBKR_TRADES = """\
Trades,Header,DataDiscriminator,Asset Category,Currency,Symbol,Date/Time,Quantity,T. Price,Proceeds
Trades,Data,Order,Stocks,USD,KO,"2020-01-06, 15:02:00",25,48,-1200
Trades,SubTotal,,Stocks,USD,KO,,25,,-1200
"""
VALUED = "Symbol,Quantity,Price,Market Value\nKO,70,60.00,4200.00\nMSFT,12,230.00,2760.00\n"

EXPORTS = {
    "IBKR statement": f"""\
Statement,Header,Field Name,Field Value
Statement,Data,Period,"January 1, 2020 - January 31, 2020"
Mark-to-Market Performance Summary,Header,Asset Category,Symbol,Prior Quantity,Current Quantity,\
Prior Price,Current Price,Mark-to-Market P/L Position
Mark-to-Market Performance Summary,Data,Stocks,KO,45,70,58,60,90
{IBKR_POSITIONS}{IBKR_HEADER}\
Open Positions,Data,Summary,Equity and Index Options,USD,KO 20MAR20 65 C,-,-1,100,-80,0.5,-50,
Open Positions,Total,,Equity and Index Options,USD,,,,,-80,,-50,
Forex Balances,Header,Asset Category,Currency,Description,Quantity,Close Price,Value in USD
Forex Balances,Data,Forex,USD,EUR,100,1.1,110
{IBKR_TRADES}\
Transfers,Header,Asset Category,Currency,Symbol,Date,Type,Direction,Qty,Market Value
Transfers,Data,Stocks,USD,MSFT,2020-01-02,ACATS,In,12,2700
Change in Dividend Accruals,Header,Asset Category,Currency,Symbol,Date,Ex Date,Quantity,Net Amount
Change in Dividend Accruals,Data,Stocks,USD,KO,2020-01-14,2020-01-15,70,28
Net Stock Position Summary,Header,Asset Category,Currency,Symbol,Shares at IB,Net Shares
Net Stock Position Summary,Data,Stocks,USD,KO,70,70
""",
    "IBKR in another base currency": IBKR_POSITIONS
    + "Open Positions,Total,,Stocks,EUR,,,,,4644,,6264,\n",
    "IBKR Flex query": """\
"ClientAccountID","CurrencyPrimary","FXRateToBase","AssetClass","Symbol","ReportDate","Quantity",\
"MarkPrice","PositionValue","Side","LevelOfDetail","OpenDateTime"
"U1","USD","0.9","STK","KO","20200131","70","60","4200","Long","SUMMARY",""
"U1","USD","0.9","STK","KO","20200131","45","60","2700","Long","LOT","20190603;093100"
"U1","USD","0.9","STK","KO","20200131","25","60","1500","Long","LOT","20200106;150200"
"U1","USD","0.9","STK","MSFT","20200131","12","230","2760","Long","SUMMARY",""
"U1","USD","0.9","STK","MSFT","20200131","12","230","2760","Long","LOT","20191104;101500"
""",
    "IBKR workstation": """\
Portfolio
Financial Instrument,Position,Currency,Market Price,Market Value,Average Price,Security Type
KO,70,USD,60.00,"4,200",48.00,STK
MSFT,12,USD,230.00,"2,760",150.00,STK
EUR.USD,500,USD,1.10,550,1.09,CASH

Cash Balances
Currency,Amount
USD,120.50
""",
    "E*TRADE": """\
Account Summary
Account,Net Account Value,Total Gain $,Cash Purchasing Power
"Brokerage -0002",8109.00,1800.00,100.00

View Summary - All Positions
Filters applied:
Symbol,Security type(s),Sort by,Sort order,
,All,Symbol,Asc,

Symbol,Last Price $,Change $,Quantity,Price Paid $,Total Gain $,Value $
A BANK CD 2.10% 06/01/2021,99.90,--,1000.0000,100.00,-1.00,999.0000
KO,60.00,.10,70.0000,48.00,840.00,4200.0000
   06/03/2019,60.00,.10,45.0000,48.00,540.00,2700.0000
   01/06/2020,60.00,.10,25.0000,48.00,300.00,1500.0000
KO Mar 20 '20 $65 Call,0.50,0.00,1.0000,0.80,-30.00,50.0000
   01/07/2020,0.50,0.00,1.0000,0.80,-30.00,50.0000
MSFT,230.00,-.50,12.0000,150.00,960.00,2760.0000
CASH,,,,,,100.00,
TOTAL,,,,6240.00,1769.00,8109.00,

Generated at Jan 31 2020 04:10 PM ET
""",
    "Fidelity positions": """\
Account Number,Account Name,Symbol,Description,Quantity,Last Price,Current Value,\
Cost Basis Total,Type
Z01,Individual,SPAXX**,HELD IN MONEY MARKET,,,$310.20,,Cash,
Z01,Individual,KO,A CO,45,$60.00,"$2,700.00","$2,160.00",Margin,
Z01,Individual, -KO200320C65,KO MAR 20 2020 $65 CALL,-1,$0.50,-$50.00,$80.00,Margin,
Z01,Individual,Pending Activity,,,,-$12.00,,,
202,ROTH IRA,KO,A CO,25,$60.00,"$1,500.00",--,Cash,
202,ROTH IRA,MSFT,B CO,12,$230.00,"$2,760.00","$1,800.00",Cash,

"The figures are for information only, and are not a statement."

"Date downloaded 01/31/2020 4:10 PM ET"
""",
    "Fidelity statement": """\
Account Type,Account,Beginning mkt Value,Ending mkt Value
Individual,Z00000002,6500.00,7060.00
,,,,
Symbol/CUSIP,Description,Quantity,Price,Beginning Value,Ending Value,Cost Basis
,,,,
Z00000002
Stocks
KO,A CO ,70.00000,60.00000,unavailable,4200.00,3360.00
Subtotal of Stocks,,,,,4200.00,3360.00,,,,
,,,,
Z00000002
Mutual Funds
MSFT,B CO ,12.00000,230.00000,2700.00,2760.00,not applicable
SubTotal of Mutual Funds,,,,,2760.00,,,,,
""",
    "Schwab, all accounts": """\
"Positions for All-Accounts as of 04:10 PM ET, 01/31/2020"

"Individual ...002"
"Symbol","Description","Qty (Quantity)","Price","Mkt Val (Market Value)","Security Type",
"KO","A CO","45","$60.00","$2,700.00","Equity",
"KO 03/20/2020 65.00 C","CALL A CO $65","-1","$0.50","-$50.00","Option",
"Cash & Cash Investments","--","--","--","$100.00","Cash and Money Market",
"Account Total","--","--","--","$2,750.00","--",

"Roth IRA ...003"
"Symbol","Description","Qty (Quantity)","Price","Mkt Val (Market Value)","Security Type",
"KO","A CO","25","$60.00","$1,500.00","Equity",
"MSFT","B CO","12","$230.00","$2,760.00","ETFs & Closed End Funds",
"Futures Cash","--","--","--","$0.00","--",
"Futures Positions Market Value","--","--","--","$0.00","--",
"Account Total","--","--","--","$4,260.00","--",
""",
    "Vanguard": """\
Account Number,Investment Name,Symbol,Shares,Share Price,Total Value,
1002,A CO,KO,70,60,4200,
1002,B CO,MSFT,12,230,2760,
1002,A TREASURY BILL,null,1000,99.5,995,



Account Number,Trade Date,Settlement Date,Transaction Type,Symbol,Shares,Share Price,Net Amount,
1002,2020-01-06,2020-01-08,Buy,KO,25.00000,48.0,-1200.0,
""",
    "thinkorswim positions": """\
Position Statement for 002 (margin) on 1/31/20 16:10:00

Equities and Equity Options
Instrument,Qty,Days,Trade Price,Mark,Mrk Chng,P/L Open,BP Effect
KO,,,,,,$840.00,"$2,100.00"
A COMPANY COM,+70,,48.00,60.00,+.10,$840.00,
100 20 MAR 20 65 CALL,-1,49,.80,.50,-.05,$30.00,
MSFT,+12,,150.00,230.00,-.50,$960.00,"$1,380.00"
B CORP COM,+12,,150.00,230.00,-.50,$960.00,

Cash & Sweep Vehicle,$100.00
OVERALL P/L YTD,"$1,830.00"
BP ADJUSTMENT,$0.00
""",
    "thinkorswim statement": """\
Account Statement for 002 (margin) since 1/1/20 through 1/31/20

Account Trade History
,Exec Time,Spread,Side,Qty,Pos Effect,Symbol,Type,Price
,1/6/20 15:02:00,STOCK,BUY,+25,TO OPEN,KO,STOCK,48.00

Equities
Symbol,Description,Qty,Trade Price,Mark,Mark Value
KO,A CO,+70,48.00,60.00,"$4,200.00"
MSFT,B CO,+12,150.00,230.00,"$2,760.00"
,OVERALL TOTALS,,,,"$6,960.00"

Options
Symbol,Option Code,Exp,Strike,Type,Qty,Trade Price,Mark,Mark Value
KO,KO200320C65,20 MAR 20,65,CALL,+2,.80,.50,$100.00
,OVERALL TOTALS,,,,,,,$100.00

Profits and Losses
Symbol,Description,P/L Open,P/L %,P/L Day,Mark Value
KO,A CO,$840.00,+25.00%,$7.00,"$4,200.00"

Account Summary
Net Liquidating Value,"$7,160.00"
""",
    "tastytrade": """\
Account,Symbol,Type,Quantity,Exp Date,Strike Price,Call/Put,Mark,Net Liq
5W1,KO,STOCK,70,,,,60.00,"4,200.00"
5W1,KO    200320C00065000,OPTION,-1,"Mar 20, 2020",65,Call,0.50,-50.00
5W1,MSFT,STOCK,12,,,,230.00,"2,760.00"
""",
    "Merrill": """\
Exported on: 01/31/2020 04:10 PM ET

"Symbol " ,"Description" ,"Quantity" ,"Price" ,"Value"
"" ,"" ,"" ,"" ,""
"KO" ,"A CO" ,"70" ,"$60.00" ,"$4,200.00"
"MSFT !" ,"B CO" ,"12" ,"$230.00" ,"$2,760.00"
"Balances" ,"" ,"" ,"" ,""
"Money accounts" ,"BANK DEPOSIT PROGRAM" ,"100" ,"$1.00" ,"$100.00"
"Cash balance" ,"" ,"" ,"" ,"$0.40"
"Pending activity" ,"" ,"" ,"" ,"$0.00"
"Total" ,"" ,"" ,"" ,"$7,060.40"
""",
    "Chase lots": """\
Account number,Asset Class,Description,Ticker,Quantity,Price,Value,Acquisition Date,Tax term,As of
...02,Equity,A CO,KO,35,60,2100,06/03/2018,Long,01/31/2020
...02,Equity,A CO,KO,20,60,1200,06/04/2019,Short,01/31/2020
...02,Equity,A CO,KO,15,60,900,01/06/2020,Short,01/31/2020
...02,Equity,B CO,MSFT,12,230,2760,11/04/2019,Short,01/31/2020
...02,Cash & Money Market Funds,US DOLLAR,,100,1,100,,,01/31/2020
FOOTNOTES
P,"This order is pending settlement."
""",
    "Yahoo portfolio": """\
Symbol,Current Price,Date,Time,Trade Date,Purchase Price,Quantity,Commission,Transaction Type
KO,60.0,2020/01/31,16:00 EST,20190603,48.0,35.0,,BUY
KO,60.0,2020/01/31,16:00 EST,20200106,48.0,20.0,,BUY
KO,60.0,2020/01/31,16:00 EST,20200107,48.0,15.0,,BUY
^GSPC,3200.0,2020/01/31,16:00 EST,,,,,
MSFT,230.0,2020/01/31,16:00 EST,20191104,150.0,12.0,,BUY
""",
    "Alpaca": "asset_id,symbol,asset_class,qty,side,market_value,current_price\n"
    "a1,KO,us_equity,70,long,4200,60\nb2,MSFT,us_equity,12,long,2760,230\n",
    "Zerodha": '"Instrument","Qty.","Avg. cost","LTP","Cur. val","P&L",""\n'
    '"KO",70,48,60,4200,840,""\n"MSFT",12,150,230,2760,960,""\n',
    "Questrade": """\
Equity Symbol,Equity Description,Account Number,Currency,Quantity,Market Price,Market Value
KO,A CO,51,USD,70,60,4200
MSFT,B CO,51,USD,12,230,2760
""",
    "values in the account's currency": """\
Ticker;Stück;Kurs;Währung;Kurswert in EUR
KO;70;60,00;USD;3.780,00
MSFT;12;230,00;USD;2.484,00
Summe;;;;6.264,00
""",
    "a subtotal under each stock's lots": """\
Symbol,Date Acquired,Quantity,Price,Market Value
KO,06/03/2019,45,60.00,2700.00
KO,01/06/2020,25,60.00,1500.00
KO Total,,70,60.00,4200.00
MSFT,11/04/2019,12,230.00,2760.00
MSFT Total,,12,230.00,2760.00
Grand Total,,82,,6960.00
""",
    "lots under a summary of several dates": """\
Symbol,Open Date,Quantity,Price,Market Value
KO,Multiple,70,60.00,4200.00
,06/03/2019,45,60.00,2700.00
,01/06/2020,25,60.00,1500.00
MSFT,11/04/2019,12,230.00,2760.00
""",
    "a table of lots below the positions": VALUED
    + "\nTax lots\nSymbol,Acquired,Quantity,Cost Basis\nKO,2019-06-03,45,2160\n"
    "KO,2020-01-06,25,1200\nMSFT,2019-11-04,12,1800\n",
    "unmarked lots that the total explains": """\
Symbol,Quantity,Price,Market Value
KO,35,60,2100
KO,20,60,1200
KO,15,60,900
MSFT,12,230,2760
Total,,,6960
""",
    "headings with their own sums": """\
Symbol,Quantity,Price,Market Value
Consumer Staples,,,4200.00
KO,70,60.00,4200.00
Technology,,,2760.00
MSFT,12,230.00,2760.00
Cash,,,40.00
Total,,,7000.00
""",
    "a table of all accounts": "All accounts\nSymbol,Qty\nKO,70\nMSFT,12\n\nJoint\nSymbol,Qty\n"
    "KO,45\nMSFT,12\n\nIRA\nSymbol,Qty\nKO,25\n",
    "rows for all accounts": "Account,Symbol,Qty\nAll Accounts,KO,70\nA,KO,45\nB,KO,25\n"
    "B,MSFT,12\n",
    "a Flex query with trailers": "BOF,U1,Daily,1\nHEADER,POST,Symbol,Quantity\nDATA,POST,KO,70\n"
    "DATA,POST,MSFT,12\nEOS,POST,2\nEOF,U1\n",
    "dividends below the positions": VALUED + "\nDividends\nSymbol,Quantity,Amount\nPG,5,4.20\n",
    "sales below the positions": VALUED
    + "\nRealized gains\nSymbol,Quantity,Cost Basis,Gain\nPG,5,500,20\n",
    "a closed position": VALUED + "PG,0,120.00,0.00\n",
    "an error in a price": VALUED.replace("60.00,4200.00", "#N/A,#VALUE!"),
}
