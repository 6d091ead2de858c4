"""A seeded table with a target of every family, and the options that fit each."""

import numpy as np
import pandas as pd

TARGETS = {
    "gaussian": {"target": "level"},
    "binomial": {"target": "sick", "family": "binomial"},
    "poisson": {"target": "visits", "family": "poisson", "exposure": "years"},
    "gamma": {"target": "cost", "family": "gamma"},
    "negbin": {"target": "visits", "family": "negbin", "exposure": "years"},
    "multinomial": {"target": "kind"},
    "ordinal": {"target": "grade", "family": "ordinal", "order": "low,mid,high"},
    "cox": {"target": "time", "family": "cox", "status": "died", "strata": "site"},
}


def patients(family, n=240, seed=0):
    """Age, dose and ward matter, and the dose by a curve; noise does not."""
    rng = np.random.default_rng(seed)
    age, dose, noise = rng.normal(size=(3, n))
    ward, years = rng.choice(["east", "north", "west"], n), rng.integers(1, 4, n)
    eta = 0.8 * age + np.abs(dose) * 1.5 - 1.2 + 0.5 * dose + (ward == "north")
    site, ending = rng.choice(["a", "b"], n), rng.exponential(3, n)
    lasting = rng.exponential(np.exp(-eta) * np.where(site == "a", 1, 2))
    scores = np.column_stack([eta, -eta, 0 * eta]) + rng.gumbel(size=(n, 3))
    outcomes = {
        "level": 10 + eta + rng.normal(size=n) / 2,
        "sick": (eta + rng.logistic(size=n) > 0).astype(int),
        "visits": rng.poisson(years * np.exp(eta / 2 + 1) * rng.gamma(4, 1 / 4, n)),
        "years": years,
        "cost": rng.gamma(4, np.exp(eta / 2) / 4),
        "kind": np.array(["x", "y", "z"])[scores.argmax(axis=1)],
        "grade": np.array(["low", "mid", "high"])[np.digitize(eta + rng.logistic(size=n), [-1, 1])],
        "time": np.minimum(lasting, ending).round(2) + 0.01,
        "died": (lasting <= ending).astype(int),
        "site": site,
    }
    own = {name: one for name, one in outcomes.items() if name in TARGETS[family].values()}
    columns = {"age": 50 + 10 * age, "dose": 5 + dose, "ward": ward, "noise": noise}
    return pd.DataFrame(columns | own).round(4)


def flags(family):
    return [word for name, value in TARGETS[family].items() for word in (f"--{name}", value)]
