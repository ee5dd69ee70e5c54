"""Today's pickles name no class that could move, and survive every usual way of copying."""

import copy
import io
import pickle
import threading

import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import skeb
from skeb._core import Model
from skeb._storage import FORMAT, KINDS
from skeb.families import Binomial, Gamma, Normal, Poisson

rng = np.random.default_rng(0)
dose = rng.integers(3, size=(600, 1)) / 2
Z = rng.normal(0, np.where(rng.random((600, 1)) < 0.9, 1, 3))
SLOPING, FANNING = np.c_[Z + 4 * dose, dose], np.c_[Z * (1 + 4 * dose), dose]
SIMPLE = skeb.NormalPrior()

SETTINGS = [
    (skeb.TweedieShrinker(), Z),
    (skeb.TweedieShrinker(skeb.LindseyDensity(), monotone=True), rng.normal(0, 2, (21_000, 1))),
    (skeb.BootstrapPrior(SIMPLE, n_boot=3, random_state=0), Z),
    (skeb.ChiSquaredTweedie(1, skeb.ScoreMatchingDerivative()), Z**2),
    (skeb.CovariateShrinker(marginal=SIMPLE), SLOPING),
    (skeb.GModelPrior(Gamma(2)), rng.gamma(2, np.exp(Z / 2))),
    (skeb.LocalFdr(marginal=skeb.LocalLinearDensity()), Z),
    (skeb.MultivariateShrinker(), 2 * Z + np.random.default_rng(1).normal(size=(600, 2))),
    (skeb.NPMLEPrior(Poisson(1)), np.c_[rng.poisson(3 + 3 * dose), 1 + dose]),
    (skeb.OptOutShrinker(SIMPLE, Normal(sd_column=1)), np.c_[Z * (1 + dose), 1 + dose]),
    (skeb.RelevanceShrinker(width=0.3, marginal=SIMPLE), FANNING),
    (skeb.ScaleMixturePrior(Binomial(20)), rng.binomial(20, rng.beta(2, 5, (600, 1)))),
    (skeb.SiblingShrinker(window=0.6, marginal=SIMPLE), SLOPING),
    (skeb.SkewedTweedie(0.1), Z),
    (skeb.VariableVarianceTweedie(t_df=20), Z),
]


@pytest.fixture(scope="module", params=SETTINGS, ids=lambda pair: type(pair[0]).__name__)
def fit(request):
    estimator, X = request.param
    return estimator.fit(X), X[:5]


def by_joblib(item, path, **options):
    joblib.dump(item, path)
    return joblib.load(path, **options)


WAYS = {
    "oldest protocol": lambda item, path: pickle.loads(pickle.dumps(item, 0)),
    "newest protocol": lambda item, path: pickle.loads(pickle.dumps(item, -1)),
    "joblib": by_joblib,
    "memory map": lambda item, path: by_joblib(item, path, mmap_mode="r"),
    "cloudpickle": lambda item, path: pickle.loads(pytest.importorskip("cloudpickle").dumps(item)),
    "copy": lambda item, path: copy.copy(item),
    "deepcopy": lambda item, path: copy.deepcopy(item),
}


@pytest.mark.parametrize("way", WAYS)
def test_a_copy_of_a_fit_or_its_posterior_gives_the_same_answers(fit, way, tmp_path):
    estimator, X = fit
    posterior, other = estimator.posterior(X), WAYS[way](estimator, tmp_path / "fit")
    assert repr(other) == repr(estimator)
    assert vars(other).keys() == vars(estimator).keys()
    assert_array_equal(other.transform(X), estimator.transform(X))
    for copied in (other.posterior(X), WAYS[way](posterior, tmp_path / "posterior")):
        assert_array_equal(copied.to_frame(), posterior.to_frame())


def test_a_pickle_names_one_class_of_ours(fit):
    named = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(f"{module}.{name}")
            return super().find_class(module, name)

    estimator, X = fit
    methods = [name for name in dir(estimator) if name.endswith("posterior") and name[0] != "_"]
    posteriors = [getattr(estimator, name)(X) for name in methods if "natural" not in name]
    Recorder(io.BytesIO(pickle.dumps([estimator, *posteriors]))).load()
    assert {name for name in named if name.startswith("skeb")} == {"skeb._storage.Blank"}


def test_every_model_without_a_subclass_has_a_stored_name():
    def descendants(kind):
        return {kind}.union(*map(descendants, kind.__subclasses__()))

    final = [kind for kind in descendants(Model) if not kind.__subclasses__()]
    ours = [kind for kind in final if kind.__module__.startswith("skeb.")]
    assert len(ours) > 10
    assert [kind for kind in ours if kind not in KINDS.values()] == []


class Noted(skeb.TweedieShrinker):
    def fit(self, X, y=None):
        self._notes = [{"n_cases": len(X)}, (1, 2)]
        return super().fit(X)


class Locked(Noted):
    """Leaves out what cannot be pickled, in the way that Python's manual shows."""

    def fit(self, X, y=None):
        self.lock = threading.Lock()
        return super().fit(X)

    def __getstate__(self):
        return {name: value for name, value in vars(self).items() if name != "lock"}


class OwnNoise(Normal):
    pass


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("kind", [Noted, Locked])
def test_a_users_subclass_keeps_its_class_and_its_attributes(kind, way, tmp_path):
    estimator = kind(SIMPLE, OwnNoise(0.5)).fit(SLOPING[:, :1])
    other = WAYS[way](estimator, tmp_path / "fit")
    assert (type(other), type(other.family)) == (kind, OwnNoise)
    assert other._notes == [{"n_cases": 600}, (1, 2)]
    assert_array_equal(other.transform(Z), estimator.transform(Z))


def test_a_users_class_does_not_take_the_stored_name_of_one_of_ours():
    type("NormalPrior", (skeb.NormalPrior,), {"__module__": "skeb_extras"})
    assert type(pickle.loads(pickle.dumps(SIMPLE))) is skeb.NormalPrior


def test_a_later_format_is_refused(monkeypatch):
    estimator = skeb.NormalPrior().fit(Z)
    for item in (estimator, estimator.posterior(Z), Normal()):
        with monkeypatch.context() as patch:
            patch.setattr("skeb._storage.FORMAT", FORMAT + 1)
            stored = pickle.dumps(item)
        with pytest.raises(ValueError, match=f"format {FORMAT + 1} by a later .* Upgrade skeb"):
            pickle.loads(stored)


@pytest.mark.parametrize("name", [b"NormalPrior", b"normal_prior", b"variance_se"])
def test_an_estimator_a_record_or_a_field_that_was_added_later_is_refused(name):
    stored = pickle.dumps(skeb.NormalPrior().fit(Z))
    with pytest.raises(ValueError, match=r"later release of skeb\. Upgrade skeb"):
        pickle.loads(stored.replace(name, name[::-1]))
