"""Fitting the surrogate of one output, in the form that suits it."""

import functools
import itertools
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bnb_ray.arrays import Floats, Ints
from bnb_ray.surrogates.cokriging import CoKriging, Source
from bnb_ray.surrogates.features import Features
from bnb_ray.surrogates.gaussian_process import NUGGET, GaussianProcess, is_additive, priors
from bnb_ray.surrogates.predictor import Posterior, Process
from bnb_ray.surrogates.subsets import graded_subset
from bnb_ray.surrogates.warps import FORMS, PLAIN, Warp

# The most rows on which hyperparameters are tuned, since that costs their cube.
TUNING_ROWS = 200
# The most rows on which an output's forms are compared.
_FORM_ROWS = 120
# Forms are compared again when the evaluations have grown by a factor. It rises through
# `_REFORM_GROWTH` as they go through `_REFORM_COUNTS`, since early choices are unsure and cheap.
_REFORM_COUNTS, _REFORM_GROWTH = (50, 300), (1.2, 1.8)
# The quasi-Newton iterations on the hyperparameters: when a form is first tuned from the priors,
# and when a fit goes on from the last one.
_FORM_ITERATIONS, _ITERATIONS = 15, 10
# If an output may be noisy, the best form is tuned again from this logarithm of the noise. From the
# prior's tiny noise, the optimiser would explain noise by short length scales instead.
_NOISY_START = -3.0
# The additive term extrapolates boldly, and misleads where it does not hold. So the data must be
# likelier with it by this natural logarithm.
_ADDITIVE_COST = 2.0
_cost = operator.itemgetter(0)
# With fewer rows than this for each hyperparameter, cross-validation tunes them anew in each fold.
_ROWS_PER_HYPERPARAMETER = 5

# The form of one output's surrogate, as plain data that a checkpoint can hold. `logs` says whether
# inputs are taken by their logarithms, `warp` is the kind of transformation of the output, and
# `spent` is the number of evaluations when these were chosen. It also has the `hyperparameters`. If
# there were `sources`, it has their names and whether it is `guided` by them.
Form = dict[str, Any]


class Model(NamedTuple):
    """The surrogate of one output. The `process` predicts its `warp` from the designs' `inputs`."""

    inputs: Callable[[Floats], Floats]
    warp: Warp
    process: Process

    def posterior(self, X: Floats) -> Posterior:
        """The posterior of the warped output at the designs `X`."""
        return self.process.posterior(self.inputs(X))


class Fitter:
    """Chooses each output's form from the data, as SAMO-COBRA does (de Winter et al., 2021).

    Attributes:
        forms: By the name of an output, where its next fit starts.
    """

    def __init__(self, features: Features, forms: dict[str, Form], noisy: bool = False) -> None:
        self.features, self.forms, self._noisy = features, forms, noisy
        self._inputs = {
            (logs, guided): functools.partial(_inputs, features, logs, guided)
            for logs, guided in itertools.product((False, True), repeat=2)
        }

    def fit(
        self, name: str, X: Floats, y: Floats, spent: int, sources: Sequence[Source] = ()
    ) -> Model:
        """Fit a surrogate to the values `y` at the designs `X`, after `spent` evaluations.

        It draws on the `sources` if they make `y` likelier.
        """
        names = [source.name for source in sources]
        if self.forms.get(name, {}).get("sources", []) != names:
            self.forms.pop(name, None)
        form = self.forms.get(name)
        growth = np.interp(spent, _REFORM_COUNTS, _REFORM_GROWTH)
        if form is None or spent >= growth * form["spent"]:
            some = self._some(X, _FORM_ROWS)
            form = self._best_form(name, X[some], y[some], sources)
            form = self.forms[name] = {**form, "spent": spent}
            form |= {"sources": names} if names else {}
        warp, some = Warp.fitted(form["warp"], y), self._some(X, TUNING_ROWS)
        process = self._process(X[some], warp(y[some]), form, sources)
        process.tune(_ITERATIONS)
        form["hyperparameters"] = process.hyperparameters
        if len(some) < len(y):
            process = self._process(X, warp(y), form, sources)
        return Model(self._inputs_of(form), warp, process)

    def cross_validated(self, name: str, X: Floats, y: Floats, folds: Ints) -> Floats:
        """The mean and the deviation of each warped value, given those in the other `folds`.

        The output must have been fitted. The deviation includes the noise.
        """
        form, predicted = self.forms[name], np.empty((2, len(y)))
        values, inputs = Warp.fitted(form["warp"], y)(y), self.features(X, form["logs"])
        # With few rows, the hyperparameters have seen enough of each value to flatter its fold.
        retuned = len(y) < min(_ROWS_PER_HYPERPARAMETER * len(form["hyperparameters"]), TUNING_ROWS)
        if retuned:
            start = priors(len(self.features.nominal), is_additive(form["hyperparameters"]))[0]
            start[NUGGET] = form["hyperparameters"][NUGGET]
            form = {**form, "hyperparameters": start}
        for fold in np.unique(folds):
            out = folds == fold
            process = self._process(X[~out], values[~out], form, ())
            if retuned:
                process.tune(_FORM_ITERATIONS + _ITERATIONS)
            mean, deviation, _ = process.posterior(inputs[out])
            predicted[:, out] = mean, np.hypot(deviation, process.noise)
        return predicted

    def _best_form(self, name: str, X: Floats, y: Floats, sources: Sequence[Source]) -> Form:
        """The form with the greatest marginal likelihood of the unwarped `y`."""
        # If the output has only two values, one warp is as good as another.
        kinds = FORMS if len(np.unique(y)) > 2 else [PLAIN]
        warps = {Warp.fitted(kind, y): kind for kind in kinds}
        choices = {False, self.features.has_logs}, warps.values(), {0, len(sources)}
        forms = [self._untuned(*each) for each in itertools.product(*choices)]
        forms += [self.forms[name]] if name in self.forms else []
        tuned = [self._tuned(form, X, y, sources) for form in forms]
        best = min(tuned, key=_cost)[1]
        # A warp would destroy an additive structure, so the additive term is also tried without
        # one.
        again = [(best["logs"], best["warp"], True), (False, PLAIN, True)]
        again += [(best["logs"], best["warp"], False)] * self._noisy
        for logs, kind, additive in dict.fromkeys(again):
            form = self._untuned(logs, kind, best.get("guided", False) * len(sources), additive)
            if self._noisy:
                form["hyperparameters"][NUGGET] = _NOISY_START
            tuned.append(self._tuned(form, X, y, sources))
        return min(tuned, key=_cost)[1]

    def _untuned(self, logs: bool, kind: int, sources: int, additive: bool = False) -> Form:
        start = priors(len(self.features.nominal), additive, sources)[0]
        return {"logs": logs, "warp": kind, "guided": sources > 0, "hyperparameters": start}

    def _tuned(
        self, form: Form, X: Floats, y: Floats, sources: Sequence[Source]
    ) -> tuple[float, Form]:
        """Tune the form, and return the negative log-likelihood of `y` and the tuned form."""
        warp = Warp.fitted(form["warp"], y)
        process = self._process(X, warp(y), form, sources)
        process.tune(_FORM_ITERATIONS)
        cost = float(np.nan_to_num(process.cost - np.log(warp.slopes(y)).sum(), nan=np.inf))
        cost += _ADDITIVE_COST * is_additive(process.hyperparameters)
        return cost, {**form, "hyperparameters": process.hyperparameters}

    def _process(
        self, X: Floats, values: Floats, form: Form, sources: Sequence[Source]
    ) -> GaussianProcess:
        given = self._inputs_of(form)(X), self.features.nominal, values, form["hyperparameters"]
        if form.get("guided"):
            return CoKriging(*given, sources, form["warp"])
        return GaussianProcess(*given)

    def _inputs_of(self, form: Form) -> Callable[[Floats], Floats]:
        return self._inputs[form["logs"], form.get("guided", False)]

    def _some(self, X: Floats, count: int) -> Ints:
        """Pick up to `count` designs: half that lie far apart, and half evenly in time."""
        if len(X) <= count:
            return np.arange(len(X))
        inputs = self.features(X, logs=True)
        apart = graded_subset(inputs, inputs[:1], self.features.nominal, count // 2, count, 1.0)
        rest = np.setdiff1d(np.arange(len(X)), apart)
        evenly = np.linspace(0, len(rest) - 1, count - len(apart)).astype(np.int64)
        return np.union1d(apart, rest[evenly])


def _inputs(features: Features, logs: bool, guided: bool, X: Floats) -> Floats:
    return np.hstack([features(X, logs), X]) if guided else features(X, logs)


def discouraged(model: Model, X: Floats, penalty: float) -> Model:
    """`model`, told that the designs `X` are `penalty` standard deviations worse than it predicts.

    This is the penalised imputation of Forrester, Sóbester and Keane (2006).
    """
    assert isinstance(model.process, GaussianProcess)
    mean, deviation, _ = model.posterior(X)
    return model._replace(
        process=model.process.extended(model.inputs(X), mean + penalty * deviation)
    )
