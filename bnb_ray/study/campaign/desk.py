"""Handing out a campaign's designs, and passing their results to the search.

A *campaign* is a run of an `Optimizer`, whose designs are evaluated elsewhere.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from bnb_ray.arrays import Floats
from bnb_ray.execution.pending import Pending
from bnb_ray.problem.encoding.space import Space
from bnb_ray.problem.evaluation.batches import Evaluated, Failure
from bnb_ray.problem.statement import ID
from bnb_ray.search.algorithms.fixed import ask_within
from bnb_ray.search.algorithms.scheduler import Scheduler
from bnb_ray.search.scheduling.budget import UNLIMITED
from bnb_ray.storage.log.entries import Entry
from bnb_ray.storage.log.records import PENDING, ids_in, where, with_fields
from bnb_ray.storage.tables import design_arrays, design_frame
from bnb_ray.study.core import Study
from bnb_ray.study.recording import record


class Ticket(NamedTuple):
    """A design that waits for its outputs, identified by its solve and its position there."""

    pending: Pending
    place: int

    @property
    def design(self) -> Floats:
        wanted = self.pending.begin().wanted
        assert wanted is not None
        return np.asarray(wanted[self.place])

    def give(self, row: Evaluated) -> None:
        """Pass its design's `row` on to its solve."""
        self.pending.unsent = self.pending.unsent[self.pending.unsent != self.place]
        self.pending.give(np.array([self.place]), row)


class Desk:
    """Hands out the designs of a `study`, and passes their results to its search."""

    def __init__(self, study: Study) -> None:
        self._study = study

    @property
    def handed(self) -> dict[int, Ticket]:
        """The designs that were handed out and have no result yet, by rising id."""
        return dict(sorted((each for each in self._waiting() if each[0]), key=lambda each: each[0]))

    def hand_out(self, count: int, box: Space | None) -> dict[int, Ticket]:
        """Up to `count` further designs. They lie in the `box`, if there is one."""
        study, handed = self._study, dict[int, Ticket]()
        lacking = count - len(self._free(box))
        if box and study.driver.facts.left < lacking and len(self._free(None)) > count - lacking:
            # The rest of the budget is promised to designs that nobody has seen yet, so the search
            # is made anew to free it.
            study.require_whole_log("ask for these designs")
            study.revise()
        while (wanted := count - len(handed)) and (free := self._more(wanted, box)):
            handed |= {self._numbered(ticket): ticket for ticket in free[:wanted]}
        return handed

    def placed(self, records: Any) -> Any:
        """The told `records`. Those that complete a waiting design now count for its solve."""
        handed, done = self.handed, ~where(records, "_status", PENDING)
        counted, solves, positions = (
            records[name].to_pylist() for name in ("_counted", "_solve", "_position")
        )
        for index, number in enumerate(ids_in(records).tolist()):
            if done[index] and number in handed:
                pending, place = handed[number]
                counted[index], solves[index] = True, pending.number
                positions[index] = place + pending.begin().evaluations
        return with_fields(records, _counted=counted, _solve=solves, _position=positions)

    def pass_on(self, records: Any) -> None:
        """Give the search the results among these `placed` records, which are in the log."""
        handed, ids = self.handed, ids_in(records)[where(records, "_counted", True)]
        batch = self._study.log.batch(np.sort(ids))
        for index, number in enumerate(batch.numbers.tolist()):
            handed[number].give(batch.between(index, index + 1))
            self.apply_finished()

    def apply_finished(self) -> None:
        driver = self._study.driver
        for pending in list(driver.window):
            pending.begin()
            if pending.outcome is not None:
                driver.apply(pending, pending.outcome, driver.seconds)

    def frame(self, tickets: dict[int, Ticket]) -> pd.DataFrame:
        study = self._study
        X = np.reshape([each.design for each in tickets.values()], (-1, len(study.encoding.axes)))
        ids = np.array(list(tickets), dtype=np.int64)
        return design_frame(pa.table({ID: ids, **design_arrays(study.encoding, X)}), study.options)

    def _waiting(self) -> Iterator[tuple[int, Ticket]]:
        """Each design in the window that has no row yet, with its id or 0."""
        for pending in self._study.driver.window:
            if (wanted := pending.begin().wanted) is not None and not len(pending.handed):
                pending.handed = np.zeros(len(wanted), dtype=np.int64)
            for place in pending.unsent.tolist():
                yield int(pending.handed[place]), Ticket(pending, place)

    def _free(self, box: Space | None) -> list[Ticket]:
        free = [ticket for number, ticket in self._waiting() if not number]
        return [t for t in free if box is None or np.array_equal(box.legal(t.design), t.design)]

    def _more(self, count: int, box: Space | None) -> list[Ticket]:
        """Designs that may be handed out. If there are none, it asks the search for more.

        If the search has none for now, they are random.
        """
        driver = self._study.driver
        algorithm = driver.algorithm
        assert isinstance(algorithm, Scheduler)
        while not (free := self._free(box)) and (left := driver.facts.left) > 0:
            if box is not None:
                if not ask_within(algorithm, box, min(count, left)):
                    break
            # To the search, a campaign is a cluster of unlimited size, so all solves list their
            # designs.
            elif algorithm.ask(count, UNLIMITED) is None:
                if (solve := algorithm.opening.sample(min(count, left))) is None:
                    break
                algorithm.enter(solve)
            for part in algorithm.divided(UNLIMITED):
                driver.admit(part)
            self._fail_without_cheap(self._free(None))
            self.apply_finished()
        return free

    def _numbered(self, ticket: Ticket) -> int:
        """Give its design an id, and a pending record in the log."""
        pending, log = ticket.pending, self._study.log
        pending.handed[ticket.place] = (ids := log.issue(1))[0]
        row = Evaluated(pending.space.void(ticket.design[None]), {}, ids)
        where_from = pending.solve.label, False, pending.number, np.array([ticket.place])
        log.add(Entry(row, *where_from, status=PENDING))
        return int(ids[0])

    def _fail_without_cheap(self, tickets: list[Ticket]) -> None:
        """Record a failure for each design on which `cheap` fails, and do not hand it out."""
        study = self._study
        evaluator = study.prior.evaluator
        if evaluator.problem.cheap is None or not tickets:
            return
        X = np.array([each.design for each in tickets])
        outputs, failures = evaluator.cheap_outputs(X)
        needed = outputs[: len(outputs) - evaluator.space.kept]
        for index in np.flatnonzero(~np.isfinite(needed).all(axis=0)).tolist():
            failure = failures.get(index, Failure("an output of cheap is not finite"))
            void = Evaluated(evaluator.space.void(X[[index]]), {0: failure}, study.log.issue(1))
            ticket = tickets[index]
            record(study.log, ticket.pending, np.array([ticket.place]), void, host=None)
            ticket.give(void)
