"""Fitting the surrogate of one output, in the form that suits it."""

import itertools
from typing import NamedTuple

import numpy as np

from bnb_ray.arrays import Floats, Ints
from bnb_ray.search.state import State, Stateful
from bnb_ray.search.strategies.surrogate.exact import Exact
from bnb_ray.search.strategies.surrogate.settings import SETTINGS
from bnb_ray.surrogates.features import Features
from bnb_ray.surrogates.gaussian_process import GaussianProcess, priors
from bnb_ray.surrogates.subsets import graded_subset
from bnb_ray.surrogates.warps import FORMS, PLAIN, Warp


class Model(NamedTuple):
    """One output: whether it takes its inputs' `logs`, its `warp`, and the process under those.

    For an `Exact` one, `logs` is None.
    """

    logs: bool | None
    warp: Warp
    process: GaussianProcess | Exact


class Fitter(Stateful):
    """Chooses each output's form from the data, as SAMO-COBRA does (de Winter et al., 2021).

    Attributes:
        forms: By output, where its next fit starts: `logs`, `warp`, `hyperparameters`, and how
            many evaluations were `spent` when that form was chosen.
    """

    saved = ("forms",)

    def __init__(self, features: Features) -> None:
        self.features = features
        self.forms: dict[str, State] = {}

    def fit(self, name: str, X: Floats, y: Floats, spent: int) -> Model:
        form = self.forms.get(name)
        growth = np.interp(spent, SETTINGS.reform_counts, SETTINGS.reform_growth)
        if form is None or spent >= growth * form["spent"]:
            some = self._some(X, SETTINGS.form_rows)
            form = self.forms[name] = {**self._best_form(name, X[some], y[some]), "spent": spent}
        warp, some = Warp.fitted(form["warp"], y), self._some(X, SETTINGS.tuning_rows)
        process = self._process(X[some], warp(y[some]), form)
        process.tune(SETTINGS.iterations)
        form["hyperparameters"] = process.hyperparameters
        if len(some) < len(y):
            process = self._process(X, warp(y), form)
        return Model(form["logs"], warp, process)

    def discouraged(self, model: Model, X: Floats) -> Model:
        """`model`, told that the designs `X` are a little worse than it predicts.

        This is the penalised imputation of Forrester, Sóbester and Keane (2006).
        """
        if isinstance(model.process, Exact):
            return model
        inputs = self.features(X, bool(model.logs))
        mean, deviation = model.process.predict(inputs)
        values = mean + SETTINGS.failure_penalty * deviation
        return model._replace(process=model.process.extended(inputs, values))

    def _best_form(self, name: str, X: Floats, y: Floats) -> State:
        """The form under which `y` itself is likeliest."""
        best: State = {}
        start, least = priors(len(self.features.nominal))[0], np.inf
        # Of two values, one warp is as good as another.
        kinds = FORMS if len(np.unique(y)) > 2 else [PLAIN]
        warps = {Warp.fitted(kind, y): kind for kind in kinds}
        forms = [
            {"logs": logs, "warp": kind, "hyperparameters": start}
            for logs, kind in itertools.product({False, self.features.has_logs}, warps.values())
        ]
        for form in forms + ([self.forms[name]] if name in self.forms else []):
            warp = Warp.fitted(form["warp"], y)
            process = self._process(X, warp(y), form)
            process.tune(SETTINGS.form_iterations)
            if (cost := process.cost - np.log(warp.slopes(y)).sum()) < least or not best:
                best, least = {**form, "hyperparameters": process.hyperparameters}, cost
        return best

    def _process(self, X: Floats, values: Floats, form: State) -> GaussianProcess:
        inputs = self.features(X, form["logs"])
        return GaussianProcess(inputs, self.features.nominal, values, form["hyperparameters"])

    def _some(self, X: Floats, count: int) -> Ints:
        """Up to `count` of the designs: some that lie far apart, and the rest evenly in time."""
        if len(X) <= count:
            return np.arange(len(X))
        inputs = self.features(X, logs=True)
        apart = graded_subset(inputs, inputs[:1], self.features.nominal, count // 2, count, 1.0)
        rest = np.setdiff1d(np.arange(len(X)), apart)
        evenly = np.linspace(0, len(rest) - 1, count - len(apart)).astype(np.int64)
        return np.union1d(apart, rest[evenly])
