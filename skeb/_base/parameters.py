"""Set the parameters of an estimator that is inside another."""

from typing import Any, TypeVar

from sklearn.base import BaseEstimator

Self = TypeVar("Self", bound="NestingEstimator")

_EXAMPLES = {"marginal": "LindseyDensity()", "prior": "GModelPrior()", "regressor": "Ridge()"}


class NestingEstimator(BaseEstimator):
    """An estimator that explains why ``inner__name`` cannot be set while ``inner`` is None."""

    def set_params(self: Self, **params: Any) -> Self:
        """Set parameters. For ``marginal__df`` and the like, the inner estimator must be given."""
        own = self.get_params(deep=False)
        for name in params:
            outer, _, inner = name.partition("__")
            if not inner or outer not in own:
                continue
            holder = params.get(outer, own[outer])
            if hasattr(holder, "set_params"):
                continue
            remedy = (
                f"Give the estimator that has this parameter, as in {outer}={_EXAMPLES[outer]}, "
                "to the constructor or in the same grid."
                if outer in _EXAMPLES
                else f"Set {outer} itself."
            )
            raise ValueError(
                f"Cannot set {name}: {outer} of {type(self).__name__} is {holder!r}, which has no "
                f"parameters. {remedy}"
            )
        return super().set_params(**params)
