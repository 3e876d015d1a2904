"""Sends a client each revision that it has not had yet, in the order in which they were written.

A revision is noted as sent only after its manifest has arrived, and the first failure stops the rest. So after an
outage or a kill, the client gets everything, in order. It can get one revision twice, with the same content.
"""

import datetime as dt
import hashlib
import json
from collections.abc import Iterator
from pathlib import Path

from index_pipelines.errors import InputError
from index_pipelines.publish.trade_files import with_fund_trades
from index_pipelines.store.connection_settings import Delivery
from index_pipelines.store.home import Home
from index_pipelines.store.published import ANNOUNCEMENT, MANIFEST
from index_pipelines.store.transfers import TransferLog, waiting_revisions


def deliver(home: Home, delivery: Delivery) -> Iterator[str]:
    """Sends all that waits, and yields a line for each revision that the client should have."""
    waiting = waiting_revisions(home, delivery)
    manifests = {item: json.loads((home.published / item / MANIFEST).read_bytes()) for item in waiting}
    if not waiting:
        return
    from index_pipelines.transfers.channels import channel_to

    log = TransferLog(home)
    with channel_to(home, delivery) as send:
        for item in _in_order_of_writing(
            waiting, {item: manifest["written_at"] for item, manifest in manifests.items()}
        ):
            contents = _contents(home.published / item, manifests[item]["files"], delivery)
            if isinstance(contents, str):
                log.add("delivery", delivery.name, item, "skipped", contents)
                if not delivery.only_announcements:
                    yield f"Skipped {item}. {contents}"
            else:
                send(item, contents)
                log.add("delivery", delivery.name, item, "sent", " ".join(contents))
                yield f"Sent {item}."


def _in_order_of_writing(items: list[str], written_at: dict[str, str]) -> list[str]:
    """Sorts revisions by their time. Even if the clock was set back, one day's revisions keep their order."""
    latest_of_day: dict[str, str] = {}
    keys = {}
    for item in items:
        day = item.rpartition("/")[0]
        keys[item] = latest_of_day[day] = max(written_at[item], latest_of_day.get(day, ""))
    return sorted(items, key=keys.__getitem__)


def _contents(folder: Path, listed: dict[str, dict[str, str]], delivery: Delivery) -> dict[str, bytes] | str:
    """Returns the files to send by name, with any manifest last, or else the reason to skip the revision."""
    names = [name for name in listed if not delivery.only_announcements or name.startswith(ANNOUNCEMENT)]
    if not names:
        return "It has no announcement."
    if not all((folder / name).exists() for name in names):
        return "Some of its files have been moved to an archive. Put them back, and send it again."
    contents = {name: (folder / name).read_bytes() for name in names}
    for name, content in contents.items():
        if hashlib.sha256(content).hexdigest() != listed[name]["sha256"]:
            raise InputError(f"{folder / name} differs from its manifest, so it is not sent. Restore it from a backup.")
    if delivery.only_announcements:
        return contents
    contents = with_fund_trades(contents, delivery.fund_size)
    manifest = {MANIFEST: (folder / MANIFEST).read_bytes()}
    if delivery.workbook:
        from index_pipelines.publish.workbooks import WORKBOOK, as_workbook

        contents[WORKBOOK] = as_workbook(contents | manifest)
    return contents | manifest


def ask_to_send_again(home: Home, delivery: Delivery, first: dt.date, last: dt.date) -> int:
    """Marks the revisions of some days to be sent once more, and returns their number."""
    log = TransferLog(home)
    items = [
        item
        for item in log.latest_by_item("delivery", delivery.name)
        if item.split("/")[0] in delivery.indices and str(first) <= item.split("/")[1] <= str(last)
    ]
    if not items:
        raise InputError(f"{delivery.name} has been sent nothing of those days. Check the dates.")
    for item in items:
        log.add("delivery", delivery.name, item, "to send again")
    return len(items)
