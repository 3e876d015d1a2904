"""One made-up fund, as each house would write it: three parts of AAA to one of BBB on 16 January 2024, and cash."""

_EUROPEAN = """\
"AAA","FIRST","IT","{share}","300.000,00","74,81","3.000,00","100,00","{place}","NASDAQ","USD"
"BBB","SECOND","IT","{share}","100.000,00","24,94","1.000,00","100,00","{place}","NASDAQ","USD"
"USD","USD CASH","Cash","{cash}","1.000,00","0,25","1.000,00","100,00","{place}","-","USD"
"""
# An invented fund in the layout of iShares' American site, with five lines that are no shares.
ISHARES_US = """\
\ufeffiShares Invented Example ETF
Fund Holdings as of,"Dec 30, 2022"
Inception Date,"Jan 03, 2005"
Shares Outstanding,"1,000,000.00"
Stock,"-"
Bond,"-"
Cash,"-"
Other,"-"
\u00a0
Ticker,Name,Sector,Asset Class,Market Value,Weight (%),Notional Value,Quantity,Price,Location,Exchange,Currency,\
FX Rate,Market Currency,Accrual Date
"AAA","FIRST INC","Industrials","Equity","6,000,000.00","59.41","6,000,000.00","40,000.00","150.00","United States",\
"NASDAQ","USD","1.00","USD","-"
"BBBB","SECOND INC CLASS B","Financials","Equity","3,000,000.00","29.70","3,000,000.00","2,400.00","1,250.00",\
"United States","New York Stock Exchange Inc.","USD","1.00","USD","-"
"NA","THIRD CORP","Utilities","Equity","1,000,000.00","9.90","1,000,000.00","50,000.00","20.00","United States",\
"Cboe BZX formerly known as BATS","USD","1.00","USD","-"
"POOL","TREASURY POOL","Cash and/or Derivatives","Money Market","60,000.00","0.59","60,000.00","60,000.00","1.00",\
"United States","-","USD","1.00","USD","-"
"USD","USD CASH","Cash and/or Derivatives","Cash","25,000.00","0.25","25,000.00","25,000.00","100.00",\
"United States","-","USD","1.00","USD","-"
"COLA","CASH COLLATERAL USD","Cash and/or Derivatives","Cash Collateral and Margins","10,000.00","0.10","10,000.00",\
"10,000.00","100.00","United States","-","USD","1.00","USD","-"
"COLB","MARGIN BALANCE USD","Cash and/or Derivatives","Cash Collateral and Margins","5,000.00","0.05","5,000.00",\
"5,000.00","100.00","United States","-","USD","1.00","USD","-"
"FUH3","INDEX FUTURE MAR 23","Cash and/or Derivatives","Futures","0.00","0.00","100,000.00","2.00","1,000.00","-",\
"Index And Options Market","USD","1.00","USD","-"
\u00a0
"These holdings are invented, and so is this notice."
"""
LAYOUTS = {
    "iShares, in German": 'Fondsposition per,"16.Jan.2024"\n\u00a0\n'
    "Emittententicker,Name,Sektor,Anlageklasse,Marktwert,"
    "Gewichtung (%),Nominale,Kurs,Standort,Börse,Marktwährung\n"
    + _EUROPEAN.format(share="Aktien", cash="Geldmarkt", place="Vereinigte Staaten"),
    "iShares, in Italian": 'Al,"16/01/2024"\n \nTicker dell\'emittente,Nome,Settore,Asset Class,Valore di mercato,'
    "Ponderazione (%),Nominale,Prezzo,Area Geografica,Cambio,Valuta di mercato\n"
    + _EUROPEAN.format(share="Azionario", cash="Contanti", place="Stati Uniti"),
    "iShares, in French": 'Positions au,"16/janv./2024"\n \nTicker,Nom,Secteur,Classe d\'actif,Valeur de marché,'
    "Pondération (%),Quantité,Prix,Lieu,Bourse,Devise de marché\n"
    + _EUROPEAN.format(share="Actions", cash="Liquidités", place="Etats-Unis").replace(".000", "\u202f000"),
    "iShares, in Spanish": 'Posiciones a,"16 ene 2024"\nFecha de lanzamiento,"3 dic 2010"\n \n'
    "Ticker,Nombre,Sector,Clase de activo,"
    "Valor de mercado,Peso (%),Nominal,Precio,Localización,Bolsa,Divisa del mercado\n"
    + _EUROPEAN.format(share="Renta variable", cash="Efectivo", place="Estados Unidos"),
    "Invesco": """\
Fund Ticker,Security Identifier,Holding Ticker,Shares/Par Value,MarketValue,Weight,Name,Class of Shares,Sector,Date
FND,000000AA1,AAA ,"3,000","300,000.00",74.8,First Inc,Common Stock,Industrials,01/16/2024
FND,000000BB2,BBB ,"1,000","100,000.00",24.9,Second NV,NY Registry Shares,Utilities,01/16/2024
FND,000000CC3,GOVXX ,"1,000","1,000.00",0.3,Government Portfolio,"Money Market Fund, Taxable",,01/16/2024
""",
    "ARK": """\
date,fund,company,ticker,cusip,shares,"market value ($)","weight (%)"
01/16/2024,FND,FIRST INC,AAA,000000AA1,"3,000","$300,000.00",74.81%
01/16/2024,FND,SECOND INC,BBB,000000BB2,"1,000","$100,000.00",24.94%
01/16/2024,FND,GOVERNMENT CASH MGMT,,X9USDGOV,"1,000","$1,000.00",0.25%
"These are made-up holdings, and this is a made-up notice."
""",
    "Vanguard": """\
Holdings details

Example ETF (FND)

Equity,as of 01/16/2024

,SEDOL,HOLDINGS,TICKER,% OF FUNDS*,SUB-INDUSTRY,COUNTRY,MARKET VALUE*,SHARES
,0000001,First Inc,AAA,74.81%,Software,US,"$300,000.00","3,000"
,0000002,Second Inc,BBB,24.94%,Software,US,"$100,000.00","1,000"

Short-term reserves,as of 01/16/2024

,SEDOL,HOLDINGS,TICKER,% OF FUNDS*,COUPON,MATURITY,COUNTRY,MARKET VALUE*,FACE AMOUNT,CUSIP
,0000003,Liquidity pool,POOL,0.25%,5%,---,US,"$1,000.00","1,000",000000CC3
""",
    "Vanguard, in Europe": """\
This file was downloaded on 20 Feb 2024

Holdings details
Example UCITS ETF
As at 16 Jan 2024

Ticker,Holding name,% of market value,Sector,Region,Market value,Shares
AAA,First Inc,74.81%,Technology,US,"US$300,000.00","3,000"
BBB,Second Inc,24.94%,Technology,US,"US$100,000.00","1,000"
""",
    "Xtrackers": """\
As of 2024-01-16

,Name,ISIN,Country,Currency,Exchange,Type of Security,Industry Classification,Weighting
1,FIRST INC,AAA,United States,USD,NASDAQ,Equities,Industrials,0.72
2,SECOND INC,BBB,United States,USD,NASDAQ,Depository Receipts,Utilities,0.24
3,US DOLLAR,_CURRENCYUSD,United States,USD,-,Cash,unknown,0.04
""",
    "Amundi": """\
;Nom du fonds;Exemple UCITS ETF;;;;;
;Code ISIN;XX0000000000;;;;;
;Actifs détenus au 16/01/2024;;;;;;

;Code ISIN;Nom;Classe d'actifs;Devise;Poids;Secteur;Pays
;AAA;FIRST;EQUITY;USD;72,00%;Industrie;États-Unis
;BBB;SECOND;EQUITY;USD;24,00%;Industrie;États-Unis
;;EURO;CASH;EUR;4,00%;;
""",
}
