"""What to tell a user whose data contradict their noise."""

from skeb._core import Family

P_VALUES = (
    "Every value lies between 0 and 1, which the stated noise cannot cause. If they are p-values, "
    "use skeb.false_discovery_rates. If they are estimates, give their standard errors."
)
TOO_SMALL = (
    "The statistics are smaller than their stated noise allows, even if every "
    "case is null. Check null_df and the scale of the statistics, and that no filter removed the "
    "large ones."
)


def describe_heap(n_tied: float, value: float) -> str:
    return (
        f"{n_tied:g} cases are tied at a few values, such as {value:g}, which continuous noise "
        "cannot cause. They make the prior too narrow and the intervals too short. If they stand "
        "for missing values, use NaN."
    )


def describe_narrow(spread: float | None, family: Family) -> str:
    symptom = (
        "Many cases lie closer together than their stated noise allows"
        if spread is None
        else f"The cases vary less than their stated noise allows, only {spread:.2g} times as much"
    )
    return (
        f"{symptom}. No prior can explain that, so they are shrunk too far and the intervals are "
        f"wrong. Check that {family._what_to_check}. A list "
        "that was filtered looks the same, as when only the large estimates or those in a range "
        f"were kept: then pass all the cases{', or give z_cutoff' * family._has_errors}. So do "
        "values that were already shrunk or are strongly correlated."
    )


def describe_significant(direction: int) -> str:
    return (
        "The list looks filtered by significance: the rates stop short at a fixed number of "
        f"standard errors {'above' if direction > 0 else 'below'} a common rate, more sharply than "
        "their noise allows. The luck of the cases that were kept is then taken for real effects. "
        "Pass all the cases."
    )


def describe_edge(place: float, direction: int, family: Family) -> str:
    """A direction of 0 means that cases are missing on both sides of zero, up to ``place``."""
    where, remedy = f"{place:.4g}", family._filter_remedy
    if family._is_location:
        z = place / family._noise()
        where = f"{'estimate / se' if direction else '|estimate / se|'} = {z:.3g}"
        cutoff = [f"({z:.3g}, np.inf)", f"{z:.3g}", f"(-np.inf, {z:.3g})"][direction + 1]
        remedy += f", or give the filter that was used, as in z_cutoff={cutoff}"
    return (
        f"The list looks filtered: cases are missing just {'above' if direction < 0 else 'below'} "
        f"{where}, and the edge is sharper than the stated noise allows. The luck of the cases "
        f"that were kept is then taken for real effects. Pass all the cases{remedy}. If none was "
        f"left out, check that {family._what_to_check}."
    )


def describe_late_start(gap: float) -> str:
    return (
        f"The cases begin {gap:.2g} standard errors beyond z_cutoff, more abruptly than their "
        "noise allows. The list seems to have had a stricter filter, so its luck is not all "
        "corrected. Set z_cutoff to that filter."
    )


def describe_missing_side(direction: int, cutoff: float) -> str:
    pair = f"(-np.inf, {cutoff:g})" if direction > 0 else f"({cutoff:g}, np.inf)"
    return (
        f"Every case is {'above' if direction > 0 else 'below'} the range that z_cutoff leaves "
        "out, although many are so weak that chance should put some on the other side. If only one "
        f"sign was kept, pass z_cutoff={pair}. If the signs were dropped, restore them."
    )


def describe_relation(correlation: float) -> str:
    return (
        f"The estimates {'rise' if correlation > 0 else 'fall'} with their standard errors (rank "
        f"correlation {correlation:.2f}), but precise and noisy cases are shrunk toward the same "
        "centre, which may suit neither. If these are rates, pass the counts to skeb.shrink_counts "
        "or the Binomial or Poisson family. Otherwise give the sample size as a covariate, as in "
        "shrink(..., covariates=n). Do not use the error itself, if it comes from the same data "
        "as its estimate."
    )
