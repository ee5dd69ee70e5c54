"""Open pickles of format 1, which named each class by its module and stored its attributes.

Importing this module makes every such name resolve. A name that is still in use gives today's
class, whose instance then has the old attributes, and any other gives an empty stand-in. So
``upgrade`` reads only an object's class name and its ``vars``.
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec, module_from_spec
from typing import Any

import numpy as np

from skeb._core import Cases, Conditional, Family, Model, Moments
from skeb._core.cases import concatenate
from skeb._core.model import innermost
from skeb._numerics.arrays import Array
from skeb._storage import KINDS, record
from skeb.families import Binomial, ChiSquared, Gamma, Normal, Poisson
from skeb.shrinkage._covariates.relevance import RelevanceModel

# Each module of format 1, with what a pickle can name in it. Public functions are here because a
# search holds its scorer.
_OLD_NAMES = {
    "_base.layout": "Layout",
    "_base.tuning": "Choice",
    "_numerics.axis": "Axis",
    "_numerics.log_density": "LogDensity",
    "_numerics.lookup": "Lookup Nodes",
    "_numerics.mixture": "Mixture",
    "_numerics.splines": "Basis",
    "_numerics.summary": "Summary",
    "densities._histogram": "Histogram",
    "densities._lindsey": "LindseyDensity LindseyModel",
    "densities._local_linear": "LocalLinearDensity LocalLinearModel",
    "densities._model": "DensityModel",
    "densities._score_matching": "ScoreMatchingDerivative",
    "families._binomial": "Binomial BinomialLikelihood",
    "families._chi_squared": "ChiSquared ChiSquaredLikelihood",
    "families._gamma": "Gamma GammaLikelihood",
    "families._grids": "Grid",
    "families._normal": "Normal NormalLikelihood",
    "families._poisson": "Poisson PoissonLikelihood",
    "fdr._conversions": "chi2_to_z f_to_z p_to_z t_to_z",
    "fdr._local_fdr": "LocalFdr",
    "fdr._null": "Null",
    "fdr._p_values": "false_discovery_rates",
    "fdr._two_groups": "TwoGroupsModel",
    "feature_selection._interactions": "InteractionScreen",
    "feature_selection._select": "SelectLocalFdr",
    "metrics._choice": "choose_by_regret",
    "metrics._held_out": "held_out_risk neg_eb_regret",
    "metrics._oracle": "oracle_risk true_regret",
    "plotting._fdr": "LocalFdrDisplay",
    "plotting._intervals": "IntervalDisplay",
    "plotting._marginal": "MarginalDisplay",
    "plotting._prior": "PriorDisplay",
    "plotting._regret": "RegretDisplay",
    "plotting._shrinkage": "ShrinkageDisplay",
    "posterior._column": "ModelColumn",
    "posterior._local_columns": "AdjustedColumn PartitionedColumn",
    "posterior._posterior": "Posterior",
    "posterior._prior_model": "PriorModel UncertainMixture",
    "priors._averaged": "AveragedPrior AveragedModel",
    "priors._bootstrap": "BootstrapPrior",
    "priors._free_weights": "FreeWeightsModel",
    "priors._g_model": "GModelPrior GModel",
    "priors._normal": "NormalPrior MorrisModel",
    "priors._npmle": "NPMLEPrior",
    "priors._scale_mixture": "ScaleMixturePrior",
    "priors._species": "expected_new_species good_toulmin untruncated_prior",
    "shrinkage._chi_squared": "ChiSquaredTweedie",
    "shrinkage._covariates": "",
    "shrinkage._covariates.additive_splines": "AdditiveSplines",
    "shrinkage._covariates.local_priors": "LocalPriors",
    "shrinkage._covariates.relevance": (
        "RelevanceShrinker RelevanceFit Correction _corrected _corrected_by_curvature"
    ),
    "shrinkage._covariates.siblings": "SiblingShrinker SiblingFit _widened",
    "shrinkage._covariates.trend": "CovariateShrinker TrendFit Trend _shifted",
    "shrinkage._draws": "PosteriorScores stack_draws",
    "shrinkage._nonnull": "NonNullView NullShareView",
    "shrinkage._normal_transform": "normal_transform_estimates",
    "shrinkage._opt_out": "OptOutShrinker OptOutView",
    "shrinkage._shrink": "shrink",
    "shrinkage._skewed": "SkewedTweedie SkewedView",
    "shrinkage._tweedie": "TweedieShrinker",
    "shrinkage._variable_variance": "VariableVarianceTweedie VariableVarianceView",
    "shrinkage._views": "MonotoneView NaturalView",
}

# The classes whose fields carry over, with the names under which format 2 stores them.
_RECORDS = {
    "AdditiveSplines": "additive_splines",
    "AveragedModel": "averaged_prior",
    "Axis": "axis",
    "Basis": "basis",
    "Choice": "choice",
    "Correction": "relevance_correction",
    "DensityModel": "density",
    "FreeWeightsModel": "free_weights_prior",
    "GModel": "g_model",
    "Histogram": "histogram",
    "Layout": "layout",
    "LindseyModel": "lindsey_density",
    "LocalLinearModel": "local_linear_density",
    "LocalPriors": "local_priors",
    "LogDensity": "log_density",
    "Lookup": "lookup",
    "Mixture": "mixture",
    "MonotoneView": "monotone",
    "MorrisModel": "normal_prior",
    "Nodes": "nodes",
    "NonNullView": "nonnull",
    "NullShareView": "null_share",
    "OptOutView": "opt_out",
    "PriorModel": "prior",
    "SkewedView": "skewed_noise",
    "Trend": "trend",
    "VariableVarianceView": "variable_variance",
}
_TUPLES = {"Grid": "grid", "Null": "null"}
_RENAMED_FIELDS = {
    "companion_columns": "noise_columns",
    "likelihood": "family",
    "log_companion": "log_noise",
    "pooled": "inner",
}


# ---- Making the names resolve


class _StandIn:
    """Takes the attributes of a class that is gone, or only marks a function that is."""

    @property
    def _corrected(self) -> "_StandIn":
        """A posterior held this method of a RelevanceFit, and so the fit."""
        return self


def _restore_names() -> None:
    for path, names in _OLD_NAMES.items():
        package, path = import_module(f"skeb.{path.partition('.')[0]}"), f"skeb.{path}"
        if find_spec(path) is None:
            sys.modules[path] = module_from_spec(ModuleSpec(path, None, is_package=True))
        for name in names.split():
            if name in getattr(package, "__all__", ()):
                found = getattr(package, name)
            else:
                found = KINDS[_TUPLES[name]] if name in _TUPLES else type(name, (_StandIn,), {})
            vars(import_module(path)).setdefault(name, found)


# ---- Upgrading


def upgrade(state: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes of an estimator, family or posterior in today's form."""
    done: dict[int, Any] = {}

    def convert(item: Any, family: Any = None) -> Any:
        if type(item) in (list, tuple):
            return type(item)(map(convert, item))
        name = type(item).__name__
        if not (type(item).__module__.startswith("skeb.") and name in _BUILDERS):
            return item
        if id(item) not in done:
            old = {_RENAMED_FIELDS.get(key, key): own for key, own in vars(item).items()}
            # A summary cannot tell what its second array is, but its model's family can.
            family = convert(old["family"]) if "family" in old else family
            fields = {key: convert(own, family) for key, own in old.items()}
            if name == "Summary":
                fields["family"] = family
            done[id(item)] = _BUILDERS[name](**fields)
        return done[id(item)]

    state = {name: convert(item) if name[0] == "_" else item for name, item in state.items()}
    if "interactions_" in state:
        shrinker, cuts = state.get("_shrinker"), state.pop("_cuts", np.empty(0))
        by_cuts = KINDS["selection"](cuts)
        state["_selection"] = by_cuts if shrinker is None else _SelectionByPrior(shrinker)
    return state


@record("selection_by_prior")
class _SelectionByPrior:
    """An InteractionScreen that holds a fitted ChiSquaredTweedie, and no cuts, answers from it."""

    shrinker: Any

    def intervals(self, q: Array, df: Array, level: float) -> tuple[Array, Array]:
        # Adding the missing degrees of freedom leaves a statistic's noncentrality as it was.
        statistics = q + self.shrinker.null_df - df
        lower, upper = self.shrinker.nonnull_posterior(statistics[:, None]).interval(level)
        return lower[:, 0], upper[:, 0]


def _cases(family: Family, values: Array, companion: Array | None, **fields: Any) -> Cases:
    noise: dict[str, Any] = {} if companion is None else {family._noise_field: companion}
    return Cases(values, **noise, **fields)


def _summary(weights: Array, **fields: Any) -> Cases:
    return _cases(weight=weights, **fields)


def _gamma(shape: float, **limits: float) -> Family:
    return Gamma(shape)._with(**{f"_{name}": limit for name, limit in limits.items()})


def _two_groups(marginal: Model | None = None, **fields: Any) -> Model:
    return KINDS["two_groups"](**fields)


def _natural(inner: Model, **fields: Any) -> Model:
    return KINDS["natural_parameter"](inner=innermost(inner), **fields)


def _with_sample(model: Model, sample: Cases) -> Model:
    """Make some equally weighted cases those on which compound intervals are priced."""
    return replace(model, reference=replace(sample, weight=np.ones(len(sample))))


def _trend(inner: Model, sample: Any = None, **fields: Any) -> Model:
    model = KINDS["trend_model"].of(inner, **fields)
    if sample is None:
        return model
    values, companion, places = sample
    return _with_sample(model, _cases(inner.family, values, companion, covariates=places))


@record("relevance_by_curvature", kw_only=True)
class _RelevanceByCurvature(RelevanceModel):
    """A fit without local priors takes its variance from Theorem 5.2 too."""

    def posterior(self, cases: Cases) -> Conditional:
        together, noise = self.inner.posterior(cases), self.family._noise()
        if self.correction is None or cases.covariates is None:
            return together
        slope, curvature = self.correction.derivatives(cases, noise).T
        mean, variance = together.mean() + noise * slope, together.std() ** 2
        sd = np.sqrt(np.maximum(variance + noise**2 * curvature, 0.1 * variance))
        return Conditional.normal(Moments(mean, sd, 0 * mean), together.bounds)


def _relevance(inner: Model, width: float, sample: Any = None, **fields: Any) -> Model:
    if sample is None:
        return _RelevanceByCurvature.of(inner, width_used=width, **fields)
    model = RelevanceModel.of(inner, width_used=width, **fields)
    values, covariate = sample
    return _with_sample(model, Cases(values, covariates=covariate[:, None]))


def _siblings(inner: Model, models: Any, drifts: Array | None = None, **fields: Any) -> Model:
    drifts = np.zeros((len(models) + 1, 2)) if drifts is None else drifts
    return KINDS["sibling_model"].of(inner, models=models, drifts=drifts, **fields)


# ---- The columns of a posterior, each of which becomes a model and its located cases

Located = tuple[Model, Cases]


@record("given_correction")
class _GivenCorrection:
    """A relevance correction of which only each case's changes in mean and variance were kept."""

    def derivatives(self, cases: Cases, unit: float) -> Array:
        return cases.covariates / [unit, unit**2]


def _model_column(model: Model, values: Array, companion: Array | None) -> Located:
    return model, _cases(model.family, values, companion)


def _adjusted_column(
    base: Located, observed: Array, adjust: Any, amounts: Array, sample: Located | None = None
) -> Located:
    inner, cases = base
    moved, zeros = KINDS["moved_prior"].of(inner), np.zeros(len(cases))
    if isinstance(adjust, Model):
        model, covariates = adjust, amounts[:, 2:]
    elif adjust.__name__ == "_shifted":
        # Of five amounts the second is the offset's error, which the earlier three lack.
        errors = amounts[:, 1] if amounts.shape[1] == 5 else zeros
        model, covariates = moved, np.c_[amounts[:, 0], errors]
    elif adjust.__name__ == "_widened":
        model, covariates = moved, np.c_[zeros, amounts[:, 0]]
    else:
        model = _RelevanceByCurvature.of(inner, correction=_GivenCorrection())
        covariates = amounts
    model = model if sample is None else _with_sample(model, sample[1])
    return model, replace(cases, value=observed, covariates=covariates)


def _partitioned_column(parts: list[Located], owners: Array, places: Array) -> Located:
    models, drifts, members = [], np.zeros((len(parts) + 1, 2)), []
    for owner, (model, cases) in enumerate(parts):
        biases = np.zeros(len(cases))
        if cases.covariates is not None:
            model, biases, drifts[owner, 1] = innermost(model), cases.covariates[:, 1], 1.0
        models.append(model)
        members.append(replace(cases, covariates=np.c_[np.full(len(cases), owner), biases]))
    starts = np.r_[0, np.cumsum(np.bincount(owners))]
    siblings = _siblings(models[0], tuple(models), drifts, anchors=np.arange(len(parts)), reach=0.0)
    return siblings, concatenate(members)[starts[owners] + places]


_BUILDERS: dict[str, Callable[..., Any]] = {
    **{old: KINDS[new] for old, new in _RECORDS.items()},
    "AdjustedColumn": _adjusted_column,
    "BinomialLikelihood": lambda common_trials: Binomial(int(common_trials)),
    "ChiSquaredLikelihood": ChiSquared,
    "GammaLikelihood": _gamma,
    "ModelColumn": _model_column,
    "NaturalView": _natural,
    "NormalLikelihood": Normal,
    "PartitionedColumn": _partitioned_column,
    "PoissonLikelihood": lambda least, most: Poisson()._with(support=(least, most)),
    "RelevanceFit": _relevance,
    "SiblingFit": _siblings,
    "Summary": _summary,
    "TrendFit": _trend,
    "TwoGroupsModel": _two_groups,
    "UncertainMixture": lambda mixture, **errors: replace(mixture, **errors),
}

_restore_names()
