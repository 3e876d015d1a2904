"""Stores a generated home with accepted flags: `python -m tests.stored_homes.build_accepted`.

`accepted.zip` is what it gives in a checkout of d0c3e10, and it is never made again. That release made a flag's id
from its sentence, and credited an act by finding its author and reason in a restatement's cause.

- `waiting` is held on 4 January by flags on a close, a dividend and an exchange rate. All are accepted, by their ids,
  and the index has not been run since.
- `twice` is the same for a strategy index, with a jump in its series and a missing rate.
- `held` is held by a close, and nobody has accepted that yet.
- `restated` has been restated by a load, by that file's withdrawal and by an override, and `less` follows it.
"""

import tempfile
from pathlib import Path

from tests.desk import TOY_DAYS, Desk, price_rows

ON_RECORD = {"record_from": TOY_DAYS[0], "variants": ["gross"]}
STRATEGY = {"base_date": TOY_DAYS[0], "base_value": 1000, "record_from": TOY_DAYS[0]}
MEMBERS = {"waiting": "AB", "held": "AC", "restated": "CD"}


def build(target):
    with tempfile.TemporaryDirectory() as folder:
        desk, day = Desk(Path(folder)), TOY_DAYS[2]
        desk.load(
            securities=[{"security_id": name, "currency": "USD"} for name in "ABCD"],
            prices=price_rows(TOY_DAYS, A=[100, 100, 50, 50], B=[100] * 4, C=[100] * 4, D=[100] * 4),
            compositions=[
                {"index_id": index_id, "date": TOY_DAYS[0], "security_id": name, "index_shares": 10}
                for index_id, names in MEMBERS.items()
                for name in names
            ],
            corporate_actions=[{"security_id": "B", "ex_date": day, "kind": "cash_dividend", "amount": 20}],
            fx=[
                {"date": date, "base": "EUR", "quote": "USD", "rate": rate}
                for date, rate in zip(TOY_DAYS, [1.02, 1.02, 0.98, 1.02], strict=True)
            ],
            index_levels=[
                {"index_id": "series", "date": date, "level": level, "currency": "USD"}
                for date, level in zip(TOY_DAYS, [100, 100, 140, 140], strict=True)
            ],
            interest_rates=[{"rate_id": "overnight", "date": TOY_DAYS[at], "rate": 0.0} for at in (0, 2)],
        )
        desk.refused("run", desk.rulebook(id="waiting", extra_currencies=["EUR"], **ON_RECORD))
        desk.refused("run", desk.rulebook(id="held", **ON_RECORD))
        leverage = {"factor": 2, "rate": "overnight"}
        desk.refused("run", desk.rulebook(STRATEGY, id="twice", underlying="series", leverage=leverage))

        less = desk.rulebook(STRATEGY, id="less", underlying="restated", variants=["gross"], decrement={"points": 0})
        desk.do("run", desk.rulebook(id="restated", **ON_RECORD), less)
        desk.do("load", desk.write("prices_late.csv", price_rows([day], D=[101])))
        desk.do("run", "less")
        desk.act("withdraw", "prices_late.csv", reason="the wrong vendor")
        desk.do("run", "less")
        desk.act(
            "override", "restated", "set_price", "D", "--from", TOY_DAYS[3], "--price", "102", reason="a fair value"
        )
        desk.do("run", "less")

        for index_id in ("waiting", "twice"):
            flags = " ".join(flag for (flag,) in desk.query("SELECT flag FROM holds WHERE index_id = ?", index_id))
            row = {"index_id": index_id, "action": "accept_flags", "valid_from": day, "valid_to": day, "flags": flags}
            desk.load(disruptions=[row | {"author": "the committee", "reason": "they are right"}])
        print(desk.do("acts").out)
        desk.do("backup", target)


if __name__ == "__main__":
    build(Path(__file__).resolve().with_name("accepted.zip"))
