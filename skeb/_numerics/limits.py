"""Sizes past which work is refused before anything is allocated."""

# Round numbers, far above what any fit needs, that catch a slip in a setting.
MAX_GRID = 10_000
MAX_BINS = 100_000
MAX_DF = 200
MAX_BOOTSTRAP = 100_000
MAX_BOOTSTRAP_CASES = 1e11  # replicates times cases

# At these, the slowest fits take a few minutes on one core.
MAX_GRID_TIMES_DF = 1_000_000
MAX_BINS_TIMES_DEGREE = 5_000_000  # for a polynomial whose penalty is tuned
MAX_FOLDS = 1000
MAX_FOLD_CELLS = 2e7  # folds times cases times covariates, beyond the usual ten folds

# A joint fit to this many columns with unequal errors takes about a minute.
MAX_JOINT_COLUMNS = 100

# Squares of numbers within these bounds, and of their reciprocals, are still finite.
MAX_MAGNITUDE = 1e120
MIN_MAGNITUDE = 1e-120

# Log-likelihoods of larger counts lose their decimals to cancellation.
MAX_COUNT = 1e12

# A rule of thumb: at or below this many cases, flexible models give way to simple ones.
FEW_CASES = 50


def check_size(name: str, size: float, limit: float, remedy: str) -> None:
    """Refuse a size above its limit."""
    if size > limit:
        raise ValueError(f"{name} is {size:,.0f}, above the limit of {limit:,.0f}. {remedy}")
