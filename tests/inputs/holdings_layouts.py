"""One made-up fund, as each house would write it: three parts of AAA to one of BBB on 16 January 2024, and cash."""

_EUROPEAN = """\
"AAA","FIRST","IT","{share}","300.000,00","74,81","3.000,00","100,00","{place}","NASDAQ","USD"
"BBB","SECOND","IT","{share}","100.000,00","24,94","1.000,00","100,00","{place}","NASDAQ","USD"
"USD","USD CASH","Cash","{cash}","1.000,00","0,25","1.000,00","100,00","{place}","-","USD"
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
