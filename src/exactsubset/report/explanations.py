"""The page's prose: each term, explained where it first appears."""

from exactsubset.model.fitting import Analysis
from exactsubset.report import findings
from exactsubset.report.text import counted, listed
from exactsubset.selection import CRITERIA
from exactsubset.selection.questions import Assessment

NO_INTERVALS = (
    "There are no p-values or confidence intervals here, as the usual ones are not valid after a "
    "search. --holdout 0.3 sets rows aside to give valid ones."
)
INTERVALS = (
    "These rows took no part in choosing the columns, so the intervals and p-values are valid. A "
    "p-value is the chance of an estimate this far from 0 if the coefficient were 0."
)
_MEASURES = {
    "gaussian": (
        "RMSE, the root mean square error, is in the target's own units. R² is the share of its "
        "variance that is explained."
    ),
    "binomial": (
        "Log loss is the mean surprise at what happened: 0 is perfect, and a coin gets 0.69. AUC "
        "is the chance that an event is ranked above a non-event."
    ),
    "poisson": "Deviance is the squared error's counterpart for counts: 0 is perfect.",
}


def the_model(analysis: Analysis) -> str:
    selection, names = analysis.selection, analysis.selected
    uses = f"It uses {listed(names, 12)}." if names else "It uses no column."
    proved = all(claim.proved for claim in findings.claims(analysis))
    standing = "is proved to be the best" if proved else "is the best found (not proved)"
    limits = ["meet the rules given"] * bool(analysis.rules or analysis.included)
    if (most := selection.problem.rules.k) is not None and most < len(analysis.recipe.names):
        limits.insert(0, f"have up to {counted(most, 'column')}")
    among = f" of the models that {' and '.join(limits)}" * bool(limits)
    if selection.method in CRITERIA:
        name = CRITERIA[selection.method]
        among += "," * bool(among)
        return f"{uses} It {standing}{among} by {name}, a score that weighs fit against size."
    size = (
        "The size was given" if selection.method == "fixed" else "Cross-validation chose the size"
    )
    return f"{uses} It {standing}{among}. {size}. Points, below, measure fit on these rows."


def prices(analysis: Analysis) -> str:
    moved = {
        "gaussian": "the prediction, in standard deviations of the target,",
        "binomial": "the log odds",
        "poisson": "the log of the rate",
    }
    return (
        "A column's price is how many points worse the best model that lacks it is: under 2 is "
        "little, and over 6 is much. Its stand-ins are the columns that then enter. Its effect is "
        f"how far {moved[analysis.recipe.family]} moves with one standard deviation of the column, "
        "the others held fixed; ± marks a column of several levels. None of this shows a cause."
    )


def shares(analysis: Analysis) -> list[str]:
    texts = []
    if (window := analysis.insights.window) is not None:
        texts.append(
            f"The near-best models are those within {window.within:g} points of the best, with no "
            "column that adds nothing. Each has a weight that halves with every 1.4 points that "
            "it is behind, and a column's share is the weight of the models that have it."
        )
    if analysis.insights.stability is not None:
        texts.append(
            "A resample draws as many rows again, with repeats, and makes the whole choice anew. "
            "A column that is seldom chosen there owes its place to these particular rows."
        )
    return texts


def assessment(analysis: Analysis, found: Assessment) -> str:
    return (
        f"The rows were dealt into {found.requested:,} folds. Each in turn was held out and "
        "predicted, with the columns chosen afresh from the others, so these figures are what to "
        f"expect on new rows of the same kind. {_MEASURES[analysis.recipe.family]}"
    )


def coefficients(analysis: Analysis) -> str:
    recipe = analysis.recipe
    level = "or with that level in place of the one that it is set against"
    if recipe.family == "gaussian":
        return (
            f"A coefficient is the change in {recipe.response_name} with one unit more of its "
            f"column, {level}, the others held fixed."
        )
    ratio, what = ("An odds", "odds") if recipe.classes else ("A rate", "rate")
    return (
        f"{ratio} ratio is what the {what} of {findings.subject(recipe)} "
        f"{'are' if recipe.classes else 'is'} multiplied by with one unit more of its column, "
        f"{level}, the others held fixed. The coefficient is its logarithm."
    )


def search(analysis: Analysis) -> str:
    misfit = "RSS is the sum of the squared errors"
    if analysis.recipe.family != "gaussian":
        misfit = "Deviance is twice the log-likelihood lost against a perfect fit"
    caveat = f" {findings.CV_CAVEAT}" * (analysis.selection.method == "cv")
    return (
        f"A proof is about fit to these rows, and these figures flatter the model. {misfit}. A "
        "node is a set of subsets that the search bounded at once, and a gap is how much better "
        f"than the best found a subset might still be.{caveat}"
    )
