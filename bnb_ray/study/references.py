"""Between the search's rows and the log's records: a checkpoint holds ids in place of rows."""

import numpy as np

from bnb_ray.arrays import Floats, Ints, Mask
from bnb_ray.execution.pending import in_order, transcript_in, transcript_state
from bnb_ray.problem.evaluation.batches import Evaluated
from bnb_ray.search.state import State
from bnb_ray.storage.log.entries import Entry
from bnb_ray.storage.log.log import Log, matching_ids
from bnb_ray.storage.log.projection import projected
from bnb_ray.storage.log.records import coarse_calls, ids_in, where
from bnb_ray.study.driver import Driver

# The tail of the log: for each solve's number, its positions and their rows. Records that belong to
# no known solve are under -1.
Tail = dict[int, tuple[Ints, Evaluated]]


class References:
    """Finds the records behind the search's rows, and keeps those in the log.

    Attributes:
        keep_all: While this is true no record is dropped, because the search may go back over them.
    """

    def __init__(self, log: Log) -> None:
        self.log, self.keep_all = log, False
        self._front = Evaluated(log.evaluator.space.no_rows(), {})

    def recorded(self, front: Floats) -> Evaluated:
        """These rows of the `front`, which the store lacks, with their ids.

        The log may have dropped such a row before it was known to stay on the front. It then gets a
        new record, with no source or time.
        """
        ids = self.log.ids_of(front)
        lacking = np.flatnonzero(ids == 0)
        ids[lacking] = self.log.issue(len(lacking))
        self.log.add(Entry(Evaluated(front[lacking], {}, ids[lacking]), None))
        self._front = Evaluated(front, {}, ids)
        return self._front

    def thin(self, driver: Driver, also: Ints | None = None) -> None:
        """Once the store is a sample, drop the quick records that the search no longer holds."""
        if driver.facts.store.stride == 1 or self.keep_all:
            return
        held = [driver.facts.store.ids, self._front.numbers, *([] if also is None else [also])]
        self.log.thin(np.concatenate([*held, *(batch.numbers for batch in driver.unapplied())]))

    def checkpoint(self, driver: Driver) -> State:
        """The driver's `dump`, without the rows that the log gives back."""
        state = driver.dump()
        facts, held = state["facts"], [driver.facts.known, driver.facts.store.evaluated()]
        rows = facts["archive"]["rows"]
        ids = matching_ids(rows, [*held, self._front])
        facts["archive"] |= {"ids": ids, "rows": rows[ids == 0]}
        facts["store"] = {key: facts["store"][key] for key in ("ids", "stride")}
        for solve in facts["pending"]:
            del solve["rows"], solve["failures"]
        return state


def with_rows(checkpoint: State, log: Log) -> int:
    """Put the rows back into a `References.checkpoint`, which makes it a driver's `dump` again.

    Rows whose records the log has lost are left out. Returns how many of those were on the front.
    """
    facts = checkpoint["facts"]
    store = log.batch(facts["store"]["ids"])
    errors = [store.failures[index].error for index in sorted(store.failures)]
    facts["store"] |= {"rows": store.rows, "ids": store.ids, "errors": errors}
    for solve in facts["pending"]:
        batch = log.batch(solve["ids"])
        solve["positions"] = solve["positions"][np.isin(solve["ids"], batch.numbers)]
        solve |= transcript_state(batch)
    ids, own = facts["archive"]["ids"], facts["archive"]["rows"]
    rows, found = np.empty((len(ids), own.shape[1])), log.batch(ids[ids != 0])
    present = np.isin(ids, found.numbers)
    rows[ids == 0], rows[present] = own, found.rows
    facts["archive"]["rows"] = rows[present | (ids == 0)]
    return len(ids) - len(facts["archive"]["rows"])


def split_tail(state: State | None, log: Log) -> Tail:
    """Update the transcripts in a driver's `dump` from the log, and return the rest of its tail.

    The tail is what the budget paid for after the dump was made. If `state` is None, it is all that
    the budget paid for.
    """
    table = log.table()
    table = table.filter(where(table, "_counted", True) | coarse_calls(table))
    counted, solves = ids_in(table), table["_solve"].to_numpy()
    flying = {} if state is None else {each["number"]: each for each in state["facts"]["pending"]}
    journalled = np.concatenate([counted[:0], *(each["ids"] for each in flying.values())])
    later = undone_by(state, solves) & ~np.isin(counted, journalled)
    records, solves = table.filter(later), solves[later]
    batch, positions = (
        projected(log.evaluator, records),
        records["_position"].to_numpy(),
    )
    order = np.lexsort((positions, solves))
    groups = np.split(order, np.flatnonzero(np.diff(solves[order])) + 1) if len(order) else []
    tail = {int(solves[each[0]]): (positions[each], batch.chosen(each)) for each in groups}
    for number, solve in flying.items():
        valid = np.flatnonzero(np.isin(solve["ids"], counted))
        parts = [(solve["positions"][valid], transcript_in(solve).chosen(valid))]
        if number in tail:
            places, new = tail.pop(number)
            # If a solve strayed from its transcript, the design that it evaluated then replaces the
            # old one.
            parts[0] = _without(*parts[0], places)
            parts.append((places, new))
        solve["positions"], transcript = in_order(parts)
        solve |= transcript_state(transcript)
    return tail


def undone_by(state: State | None, solves: Ints) -> Mask:
    """Whether the search had yet to be told of each of these solves, at the time of that `dump`."""
    if state is None:
        return np.ones(len(solves), dtype=bool)
    flying = [each["number"] for each in state["facts"]["pending"]]
    return np.isin(solves, flying) | (solves >= int(state["facts"]["asked"]))


def _without(positions: Ints, batch: Evaluated, others: Ints) -> tuple[Ints, Evaluated]:
    kept = np.flatnonzero(~np.isin(positions, others))
    return positions[kept], batch.chosen(kept)
