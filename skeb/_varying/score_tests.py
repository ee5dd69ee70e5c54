"""The evidence for terms that are not in a fit, from its scores alone."""

from skeb._core.terms import best_variance
from skeb._numerics.arrays import Array
from skeb._numerics.hats import Hats, Tridiagonal
from skeb._varying.regression import Effect, Regression


class ScoreTests:
    """Terms are straight between their knots, so the cases are read once for each set of knots."""

    def __init__(self, fit: Regression) -> None:
        self.fit = fit
        self.influences = fit.influences()
        self._by_knot: dict[tuple[Hats, int], tuple[Array, Tridiagonal, Array]] = {}

    def of(self, effect: Effect) -> tuple[float, float]:
        """Return an effect's likeliest variance and its log Bayes factor."""
        return best_variance(*self.slope_and_curvature(effect))

    def slope_and_curvature(self, effect: Effect) -> tuple[Array, Array]:
        """Return those of the log-likelihood in an effect, as the fit's parameters adjust to it."""
        fit, table = self.fit, effect.term.table
        if fit.has_gaps(effect):
            own = fit.scores_of(effect)
            weighted = fit.weights * own.T
            scores, squares = weighted.sum(axis=1), weighted @ own
            explained = weighted @ self.influences
        else:
            sums, products, crossed = self._sums(effect.columns.hats, effect.predictor)
            scores, squares, explained = sums @ table, products.of(table), table.T @ crossed
        return scores - explained @ (fit.gradient @ fit.errors), squares - explained @ explained.T

    def _sums(self, hats: Hats, column: int) -> tuple[Array, Tridiagonal, Array]:
        if (hats, column) not in self._by_knot:
            scores = self.fit.scores.shared[:, column]
            weighted = self.fit.weights * scores
            self._by_knot[hats, column] = (
                hats.sums(weighted),
                hats.products(weighted * scores),
                hats.crossed(weighted, self.influences),
            )
        return self._by_knot[hats, column]
