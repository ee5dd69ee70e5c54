"""ShrinkageEncoder beside TargetEncoder, on a million rows in 10,000 categories."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from common import Row, best_time, seconds
from sklearn.preprocessing import TargetEncoder

import skeb


def encoder():
    rng = np.random.default_rng(0)
    codes = rng.integers(10_000, size=1_000_000)
    effects, sds = 0.3 * rng.standard_t(5, 10_000)[codes], rng.lognormal(0, 0.7, 10_000)[codes]
    targets = {
        "normal": rng.normal(effects),
        "unequal variances": rng.normal(effects, sds),
        "lognormal": rng.lognormal(2 * effects, 1.5),
        "delays": 5 * effects + rng.lognormal(size=len(codes)),
        "binary": rng.logistic(effects) > 1,
        "five classes": np.digitize(rng.logistic(effects), [-1, 0, 1, 2]),
    }
    tables = {"integers": codes[:, None], "strings": pd.DataFrame({"shop": codes.astype(str)})}
    for target, labels, method in product(targets, tables, ["fit", "fit_transform"]):
        ours, theirs = (
            best_time(partial(getattr(kind(), method), tables[labels], targets[target]), 3)[0]
            for kind in (skeb.ShrinkageEncoder, TargetEncoder)
        )
        yield Row(
            f"ShrinkageEncoder.{method}, {labels}, {target}",
            seconds(ours),
            f"TargetEncoder {seconds(theirs)}",
            f"{ours / theirs:.1f} times its time",
        )
