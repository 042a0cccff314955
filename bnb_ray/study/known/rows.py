"""The known rows and replicates in a study's log, and how far the search may rely on them."""

from typing import Any

import numpy as np

from bnb_ray.arrays import Ints
from bnb_ray.search.scheduling.budget import UNLIMITED, budget_of, surrogate_evaluations
from bnb_ray.search.solves.base import SMOKE_TEST
from bnb_ray.settings import Settings
from bnb_ray.storage.log.log import Log
from bnb_ray.storage.log.records import GIVEN, RELATED, where
from bnb_ray.study.known.given import Given, revision_of
from bnb_ray.study.known.guiding import guidance
from bnb_ray.study.known.selection import checkable, settle
from bnb_ray.study.known.summary import left_out, taken


class KnownRows:
    """The known rows in the `log` of a run, or of a `campaign`, which cannot check them.

    Attributes:
        unchecked: Whether they are kept from the search until the model has been checked.
        gained: Whether some were added since the folder was opened.
        revision: The log's revision when they were last `read`. It is -1 while they are unchecked.
        taken, left_out: Sentences for the user about the rows that are in use, and the others.
    """

    def __init__(self, log: Log, settings: Settings, campaign: bool) -> None:
        self._log, self._settings, self._campaign = log, settings, campaign
        self._budget = budget_of(settings) or UNLIMITED
        self.unchecked = self.gained = False
        self.revision = 0
        self.taken: list[str] = []
        self.left_out: list[str] = []

    def begin(self, records: Any, finished: bool) -> None:
        """Put these `records`, if there are any, into a log that has no given rows yet."""
        log = self._log
        if records is not None and not where(log.table(), "_source", GIVEN, RELATED).any():
            log.put(records)
            self.gained = True
        if not (finished or where(log.table(), "_counted", True).any()):
            self.unchecked = not self._campaign and bool(checkable(log.table()).any())
            if not self.unchecked:
                settle(log, self._budget)

    def join(self, records: Any) -> None:
        """Add further known `records` to a campaign."""
        self._log.put(records)
        self.gained = True
        settle(self._log, self._budget)

    def accept(self, first_evaluations: Ints) -> None:
        """Note that the check of the model has ended, and that these of its evaluations count."""
        ids, self.unchecked = first_evaluations[: self._budget], False
        self._log.amend(ids, _source=SMOKE_TEST, _counted=True, _position=np.arange(len(ids)))
        settle(self._log, self._budget)

    def read(self) -> Given:
        """What a new search begins with."""
        log, settings = self._log, self._settings
        self.revision = -1 if self.unchecked else revision_of(log.table())
        if self.revision <= 0:
            return Given.nothing(log.evaluator.space)
        learning = settings.algorithm == "bnb" and surrogate_evaluations(settings) > 0
        self.taken, self.left_out = taken(log, self._campaign), left_out(log, learning)
        given = Given.of(log)
        self.taken += guidance(log.table(), given.related) * learning
        return given
