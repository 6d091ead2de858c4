"""An honest tree never supports a false claim about a penalty, a budget or a criterion."""

import math

import numpy as np
import pytest
from proof.prover import pack, unpack
from support import awkward_table, every_subset

from exactsubset import BestSubsetRegressorIC, Verdict, solve, verify

PRICES = ["penalty", "budget", "aic", "bic", "cp", "adjr2"]


class Forger:
    """Holds the solver's own proof, and ranks every subset under any header."""

    def __init__(self, price, seed, path):
        X, y, groups, _ = awkward_table(seed)
        self.X, self.y, self.path = X[:, groups < 7], y, path
        groups = groups[groups < 7]
        costs = np.random.default_rng(seed).choice([0.5, 1, 3], len(groups))
        if price in ("penalty", "budget"):
            amount = 0.01 * np.var(y) * len(y) if price == "penalty" else costs.sum() / 3
            result = solve(self.X, y, groups=groups, costs=costs, proof=True, **{price: amount})
        else:
            options = {"fit_intercept": False, "groups": groups, "proof": True}
            result = BestSubsetRegressorIC(99, criterion=price, **options).fit(self.X, y).result_
        result.proof.save(path)
        self.header, self.body = unpack(path)
        self.fits = [self.fit(columns) for _, columns in every_subset(groups)]

    def fit(self, columns):
        """The columns, coefficients on a basis of them, half the RSS and the rank."""
        basis, coef = [], np.zeros(self.X.shape[1])
        for column in columns:
            if np.linalg.matrix_rank(self.X[:, [*basis, column]], 1e-9) > len(basis):
                basis.append(column)
        coef[basis] = np.linalg.lstsq(self.X[:, basis], self.y)[0]
        return columns, coef[columns], 0.5 * np.sum((self.y - self.X @ coef) ** 2), len(basis)

    def ranking(self, **changes):
        """(merit, the fields that claim the subset), best first."""
        header, ranking = self.header | changes, []
        for columns, coef, fit, rank in self.fits:
            cost = np.take(header["costs"], columns).sum() if header["costs"] else len(columns)
            merit = objective = fit + header["penalty"] * cost
            if (criterion := header["criterion"]) is not None:
                n = criterion["n"]
                if rank >= n:
                    continue
                merit = {
                    "aic": fit * math.exp(2 * rank / n),
                    "bic": fit * n ** (rank / n),
                    "cp": fit + criterion["variance"] * rank,
                    "adjr2": fit * n / (n - rank),
                }[criterion["name"]]
            if header["budget"] is None or cost <= header["budget"]:
                claim = {"support": columns.tolist(), "coef": coef.tolist(), "objective": objective}
                ranking.append((merit, claim))
        return sorted(ranking, key=lambda entry: entry[0])

    def verify(self, **changes):
        return verify(self.X, self.y, pack(self.path, self.header, self.body, **changes))

    def other_settings(self):
        header, criterion = self.header, self.header["criterion"]
        if criterion is not None:
            names = set(PRICES[2:]) - {criterion["name"]}
            yield from ({"criterion": criterion | {"name": name}} for name in sorted(names))
            yield {"criterion": criterion | {"n": 10 * criterion["n"]}}
            yield {"criterion": criterion | {"variance": criterion["variance"] / 10}}
            yield {"criterion": None}
            return
        yield {"costs": header["costs"][::-1]}
        yield {"costs": [cost / 4 for cost in header["costs"]]}
        yield {
            "penalty": header["penalty"] / 10,
            "budget": header["budget"] and sum(header["costs"]),
        }
        yield {"penalty": 0.0, "budget": None}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("price", PRICES)
def test_a_bound_above_the_optimum_is_rejected_under_any_settings(price, tmp_path):
    """Each forgery is consistent in itself, so only the tree can give it away."""
    tried = 0
    for seed in range(PRICES.index(price), 30, len(PRICES)):
        forger = Forger(price, seed, tmp_path / "proof")
        best, claim = forger.ranking()[0]
        assert forger.verify(**claim).optimal, seed
        for changes in ({}, *forger.other_settings()):
            ranking = forger.ranking(**changes)
            best = ranking[0][0]
            worse = [entry for entry in ranking if entry[0] > 1.001 * best + 1e-9]
            for merit, claim in worse[:1]:
                for bound in (merit * (1 - 1e-9), best * 1.0001 + 1e-10):
                    checked = forger.verify(**changes, **claim, lower_bound=bound)
                    assert checked.verdict == Verdict.REJECTED, (seed, changes, checked.reason)
                    assert "objective is" not in checked.reason
                    tried += 1
    assert tried >= 30


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"n": 12345.0}, "not the data's"),
        ({"n_fixed": 1}, "not the data's"),
        ({"n_free": 99}, "not the data's"),
        ({"n": 0.5}, "impossible"),
        ({"variance": -1.0}, "impossible"),
        ({"name": "hqic"}, "impossible"),
    ],
)
def test_a_criterion_with_impossible_constants_is_rejected(changes, reason, tmp_path):
    forger = Forger("bic", 3, tmp_path / "proof")
    checked = forger.verify(criterion=forger.header["criterion"] | changes)
    assert checked.verdict == Verdict.REJECTED
    assert reason in checked.reason
