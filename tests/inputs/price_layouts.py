"""A generated raw history with splits and dividends, and the same as each vendor would write it."""

import numpy as np
import pandas as pd

DAYS = pd.bdate_range("2024-01-02", periods=30)


def raw_history(seed):
    """Returns random closes as quoted, with splits and dividends.

    Each dividend is per share as held on the day before its ex-date. One dividend falls on the day of a split.
    """
    random = np.random.default_rng(seed)
    split, part = np.ones(len(DAYS)), np.zeros(len(DAYS))
    event_days = random.choice(np.arange(1, len(DAYS)), 6, replace=False)
    split[event_days[:3]], part[event_days[2:]] = random.choice([2, 3, 1.5, 0.1, 7], 3), random.uniform(0.005, 0.03, 4)
    close = 200 * np.cumprod(np.exp(random.normal(0, 0.01, len(DAYS))) * (1 - part) / split)
    return pd.DataFrame({"close": close, "split": split, "dividend": np.roll(close, 1) * part}, DAYS.rename("Date"))


def expected_levels(raw):
    """Returns by variant the levels of an index of the one security. Dividends are taken off the previous close."""
    before = raw["close"].shift()
    growth = {
        "price": raw["close"] * raw["split"] / before,
        "gross": raw["close"] * raw["split"] / (before - raw["dividend"]),
    }
    return {variant: (1000 * factors.fillna(1).cumprod()).tolist() for variant, factors in growth.items()}


def in_each_layout(raw):
    """Returns, by the name of each layout, the file's text and whether the file has the events."""

    def later(factors):
        return factors[::-1].cumprod()[::-1].shift(-1, fill_value=1.0)

    close, split, dividend = raw["close"], raw["split"], raw["dividend"]
    for_splits = close / later(split)
    adjusted = for_splits * later((1 - dividend / close.shift()).fillna(1))
    restated, per_new_share, splits_or_zero = (
        dividend / later(split) / split,
        dividend / split,
        split.where(split != 1, 0),
    )

    def csv(columns, date="Date", **more):
        values = {name: 1 if name not in more else None for name in columns.split(",")} | more
        return pd.DataFrame(values, raw.index.rename(date)).to_csv()

    def terminal(heading, closes):
        return heading + "".join(f"{day:%d/%m/%Y},{value!r},#N/A N/A\n" for day, value in closes.items())

    yahoo, events = "Open,High,Low,Close,Adj Close,Volume", {"Dividends": restated, "Stock Splits": splits_or_zero}
    crsp = [
        {"PERMNO": "AAA", "date": f"{day:%Y%m%d}", "PRC": -row.close if day.day % 5 == 0 else row.close} | event
        for day, row in raw.iterrows()
        for event in [{"DISTCD": 1232, "DIVAMT": row.dividend, "FACPR": 0}] * bool(row.dividend)
        + [{"DISTCD": 5523, "FACPR": row.split - 1}] * bool(row.split != 1)
        or [{}]
    ]
    return {
        "yahoo": (csv(yahoo, **{"Close": for_splits, "Adj Close": adjusted}), False),
        "yahoo with events": (csv(yahoo, **{"Close": for_splits, "Adj Close": adjusted}, **events), True),
        "yfinance": (csv("Open,High,Low,Close,Volume", Close=adjusted, **events), True),
        "nasdaq": (csv("Close/Last,Volume,Open,High,Low", **{"Close/Last": for_splits}), False),
        "alpha vantage": (
            csv(
                "open,high,low,close,volume",
                "timestamp",
                close=close,
                adjusted_close=adjusted,
                dividend_amount=dividend,
                split_coefficient=split,
            ),
            True,
        ),
        "quandl": (
            csv(
                "Open,High,Low,Close,Volume,Adj. Open,Adj. High,Adj. Low,Adj. Volume",
                **{"Close": close, "Ex-Dividend": per_new_share, "Split Ratio": split, "Adj. Close": adjusted},
            ),
            True,
        ),
        "tiingo": (
            csv(
                "close,high,low,open,volume,adjHigh,adjLow,adjOpen,adjVolume",
                "date",
                close=close,
                adjClose=adjusted,
                divCash=per_new_share,
                splitFactor=split,
            ),
            True,
        ),
        "eodhd": (csv("Open,High,Low,Close,Volume", Close=close, Adjusted_close=adjusted), False),
        "stooq": (
            csv("<PER>,<OPEN>,<HIGH>,<LOW>,<VOL>", "<DATE>", **{"<TICKER>": "AAA", "<CLOSE>": for_splits}),
            False,
        ),
        "datastream, raw": (terminal("Name,FIRST,SECOND\nCode,@AAA(UP),@BBB(UP)\n", close), False),
        "crsp": (pd.DataFrame(crsp).to_csv(index=False), True),
        "crsp, newer": (
            csv(
                "PERMNO", "DlyCalDt", PERMNO="AAA", DlyPrc=close, DlyOrdDivAmt=dividend, DlyFacPrc=split, DlyDelFlg="N"
            ),
            True,
        ),
        "bloomberg, adjusted": (terminal(",AAA US Equity,BBB US Equity\nDates,PX_LAST,PX_LAST\n", for_splits), False),
        "bloomberg, raw": (terminal("Date,AAA US Equity,BBB US Equity\n", close), False),
        "datastream": (terminal("Name,FIRST,SECOND\nCode,@AAA(P),@BBB(P)\nCURRENCY,U$,U$\n", for_splits), False),
        "unknown, raw beside adjusted": (csv("Close", **{"Close": close, "Adj. Close": adjusted}), False),
        "unknown, adjusted beside adjusted": (csv("Close", **{"Close": for_splits, "Adj. Close": adjusted}), False),
        "unknown, raw": (csv("Open,High,Low,Close", Close=close), False),
        "unknown, adjusted": (csv("Open,High,Low,Close", Close=for_splits), False),
        "unknown, with events": (csv("Close", Close=close, Dividend=dividend, Split=split), True),
    }
