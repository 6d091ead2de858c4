"""Splines, polynomials and intervals in formulas, and --curves."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline

import exactsubset
from exactsubset.model.proofs import check_proof
from exactsubset.problem.curves import offer_curves
from exactsubset.problem.data import make_rows
from exactsubset.tables.api import read_new_rows, read_table, reread_table
from exactsubset.tables.candidates import CandidateIndex
from exactsubset.tables.design.matrix import columns_at
from exactsubset.tables.expressions import evaluate, leaves
from exactsubset.tables.lowering import column_expressions, offset_expression
from exactsubset.tables.options import TableOptions
from exactsubset.tables.recipe_json import recipe_from_json, recipe_to_json

X = [0.3, 1.1, 1.2, 2.5, 2.9, 3.3, 4.8, 5.5, 7.1, 9.6, 12]
SMALL = {"x": X, "y": list(range(11))}


def new_X(data, recipe):
    return next(read_new_rows(data, recipe).chunks()).X


@pytest.fixture
def frame():
    rng = np.random.default_rng(1)
    x, z = rng.lognormal(size=90), rng.uniform(-2, 2, 90)
    columns = {"x": x, "z": z, "few": rng.integers(0, 4, 90), "g": rng.choice(list("pqr"), 90)}
    return pd.DataFrame(columns | {"y": np.sin(2 * z) + x / 3 + rng.normal(size=90) / 3})


@pytest.mark.parametrize(
    ("term", "from_r"),  # R's columns at -2, 1.7, 6 and 15, times 1, 2, 3 and so on, and added
    [
        ("ns(x, 4)", [0.242432114, -0.0127597494, 1.64312079, 5.14945807]),
        ("ns(x, df = 1)", [-0.157615604, 0.095939933, 0.390612584, 1.0073693]),
        (
            "ns(x, knots=c(2, 5), Boundary.knots=c(1, 10))",
            [0.329660746, -0.0630611057, 1.13488277, 5.1744186],
        ),
        ("ns(x, 3, Boundary.knots=c(1, 10))", [0.223895881, -0.0451912516, 1.05465063, 5.35844248]),
        ("bs(x)", [-0.58974359, 0.358974359, 1.46153846, 3.76923077]),
        ("bs(x, 5)", [-4.88877469, 1.31446999, 2.87043584, 6.51981058]),
        ("bs(x, df=3, degree=1)", [-0.985714286, 0.6, 2.10891089, 3.44554455]),
        ("poly(x, 3)", [-6.11997478, 0.367064943, -0.985432088, 16.4143336]),
        ("poly(x, 2, raw=TRUE)", [6, 7.48, 78, 465]),
        ("scale(x)", [-1.76841027, -0.772915139, 0.384011635, 2.80548628]),
        ("scale(x, center=FALSE)", [-0.329623065, 0.280179605, 0.988869195, 2.47217299]),
    ],
)
def test_the_columns_are_those_of_r(term, from_r, prepare):
    recipe = prepare(SMALL, f"y ~ {term}").recipe
    columns = new_X({"x": [-2, 1.7, 6, 15]}, recipe)
    np.testing.assert_allclose(columns @ np.arange(1, columns.shape[1] + 1), from_r, rtol=1e-7)
    assert CandidateIndex(recipe).find(term, "--include") == recipe.names[0]
    assert prepare(SMALL, f"y ~ {recipe.names[0]}").recipe == recipe


@pytest.mark.parametrize(
    ("term", "bins", "right"),
    [
        ("cut(x, 3)", 3, True),
        ("cut(x, seq(-4, 12, by=8), labels=c('a', 'b'))", [-4, 4, 12], True),
        ("factor(cut(x, breaks = c(0, 2.5, 5.5, Inf)))", [0, 2.5, 5.5, np.inf], True),
        ("cut(x, c(-Inf, 2.5, 5.5, 20), right=F)", [-np.inf, 2.5, 5.5, 20], False),
    ],
)
def test_cut_gives_the_intervals_of_pandas(term, bins, right, prepare):
    dummies = pd.get_dummies(pd.cut(X, bins, right=right)).to_numpy(float)
    assert np.array_equal(prepare(SMALL, f"y ~ {term}").data.X, dummies[:, 1:])
    assert np.array_equal(prepare(SMALL, f"y ~ 0 + {term}").data.X, dummies)


def test_a_value_outside_the_breaks_has_no_interval(prepare):
    with pytest.raises(
        ValueError, match=r"'x' has '12' in row 11: the value is outside the breaks"
    ):
        prepare(SMALL, "y ~ cut(x, c(0, 5, 10))")
    recipe = prepare(SMALL, "y ~ cut(x, c(0, 5, 12))").recipe
    assert recipe.column_names == ("cut(x, c(0, 5, 12))=(5,12]",)
    np.testing.assert_array_equal(new_X({"x": [0, 13]}, recipe), [[0], [np.nan]])


@pytest.mark.parametrize(
    ("term", "words"),
    [
        ("poly(x, 11)", "too few different values"),
        ("poly(x, 1.5)", "degree must be a whole number"),
        ("bs(x, 2)", "df must be a whole number from 3"),
        ("ns(x, 1e9)", "df must be"),
        ("ns(x, df=y)", "a number or a quoted text"),
        ("ns(x, 3, colour=1)", r"ns\(\) takes x, df, knots"),
        ("cut(x)", "needs a number of intervals"),
        ("log(scale(x))", "must be a whole factor"),
    ],
)
def test_faults(term, words, prepare):
    with pytest.raises(ValueError, match=words):
        prepare(SMALL, f"y ~ {term}")


def test_a_curve_is_a_natural_spline_and_is_level_past_its_range(frame, prepare):
    table = prepare(frame, curves=True)
    recipe, x = table.recipe, frame.x.to_numpy()
    assert recipe.names == ("x", "curve(x)", "z", "curve(z)", "few", "g")
    assert recipe.counted(recipe.names) == ("x", "z", "few", "g")
    own = np.column_stack([np.ones(90), table.data.X[:, :3]])
    np.testing.assert_allclose(np.cov(own[:, 1:].T), np.eye(3) * x.var(ddof=1), atol=1e-9)
    knots = np.quantile(x, [0.05, 0.35, 0.65, 0.95], method="inverted_cdf")
    spline, inside = CubicSpline(knots, np.eye(4), bc_type="natural"), x.clip(knots[0], knots[-1])
    natural = spline(inside) + spline(inside, 1) * (x - inside)[:, None]
    np.testing.assert_allclose(own @ np.linalg.lstsq(own, natural)[0], natural, atol=1e-8)

    far = {"x": [x.max(), 1e6, x.min(), -1e6]}
    curved = new_X(far, recipe.restricted_to(["x", "curve(x)"]))
    assert np.array_equal(curved[::2], curved[1::2])
    assert new_X(far, recipe.restricted_to(["x"]))[:, 0].tolist() == far["x"]
    at = [columns_at(recipe, name, np.array(far["x"])) for name in ("x", "curve(x)")]
    assert np.array_equal(np.hstack(at), curved)


def test_a_fold_has_the_curves_of_its_training_rows_alone(frame, prepare):
    table, training = prepare(frame, curves=True), np.flatnonzero(frame.x < 2)
    alone = prepare(frame.iloc[training], curves=True)
    rows = make_rows(table.data.X, table.data.y, curves=table.curves)
    np.testing.assert_allclose(rows.part(training, training).X, alone.data.X, atol=1e-9)
    wider, bases, curves = offer_curves(frame[["x", "few"]].to_numpy(), None, [0, 1])
    assert (bases, curves[0].columns) == ({0: table.recipe.curve_of["x"]}, (2, 3))
    assert np.array_equal(wider[:, 2:], table.data.X[:, 1:3])


@pytest.mark.parametrize("formula", ["y ~ x + z", "y ~ ns(x, 4) + poly(z, 3) + scale(few)"])
def test_counts_give_the_knots_of_their_long_form(formula, frame, prepare):
    frame["n"] = np.random.default_rng(0).integers(1, 6, 90)
    short = prepare(frame, formula, weights="n", curves=True).data.X
    long = prepare(frame.loc[frame.index.repeat(frame.n)], formula, curves=True).data.X
    np.testing.assert_allclose(np.repeat(short, frame.n, axis=0), long, atol=1e-8)
    one, other = (
        prepare(frame.assign(n=frame.n * c), formula, weights="n", curves=True) for c in (0.1, 0.37)
    )
    np.testing.assert_allclose(one.data.X, other.data.X, atol=1e-8)


def test_a_streamed_table_has_the_same_curves(frame, save, small_blocks):
    path = save(frame.to_csv(index=False))
    whole = read_table(path, TableOptions("y", curves=True))
    small_blocks()
    streamed = read_table(path, TableOptions("y", curves=True, stream=True))
    assert streamed.recipe == whole.recipe
    assert np.array_equal(np.vstack([chunk.X for chunk in streamed.chunks()]), whole.data.X)


@pytest.mark.parametrize("missing", ["auto", "drop-rows"])
def test_the_lowered_expressions_give_the_same_columns(missing, frame, prepare):
    frame.loc[:5, "x"], frame.loc[4:9, "g"] = np.nan, None
    terms = "x + g + bs(z, 5):g + cut(z, c(-3, 0, 1, 3), right=F):few + poly(log(x), 2)"
    formula = f"y ~ {terms} + (g != 'q' & few %in% 1:2) + offset(z / 2)"
    recipe = prepare(frame, formula, curves=True, missing=missing).recipe
    new = frame.assign(x=frame.x * 3, z=[0, 1, 4, *frame.z[3:]], g=[*frame.g[:-1], "new"])
    chunk = next(read_new_rows(new, recipe).chunks())
    lowered = [*column_expressions(recipe), offset_expression(recipe)]
    inputs = {name: new[name].to_numpy(float) for name in ("x", "z", "few")}
    for test in set(itertools.chain(*map(leaves, lowered))) - inputs.keys():
        cells = new[test[1]]
        result = cells.isna() if test[0] == "is.na" else cells.isin(test[2:]).mask(cells.isna())
        inputs[test] = result.to_numpy(float)
    found = np.column_stack([evaluate(one, inputs) for one in lowered])
    np.testing.assert_allclose(found, np.column_stack([chunk.X, chunk.offset]), atol=1e-12)


def test_a_stored_basis_must_be_whole_and_be_what_its_name_says(prepare):
    recipe = prepare(SMALL, "y ~ ns(x, 3)").recipe
    for change in ({"knots": [3, 2, 1, 0]}, {"kind": "bs"}, {"knots": [0, 1, 1, 2]}, {"knots": []}):
        stored = recipe_to_json(recipe)
        stored["terms"][0]["bases"][0] |= change
        with pytest.raises(ValueError, match="damaged"):
            recipe_from_json(stored)
    (term,) = recipe.terms
    moved = replace(term, bases=(replace(term.bases[0], knots=(0.3, 1.0, 2.0, 12.0)),))
    with pytest.raises(ValueError, match=r"knots of 'ns\(x, 3\)' are not those of these rows"):
        reread_table(SMALL, replace(recipe, terms=(moved,)))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("k", [None, 2])
def test_a_fit_with_curves_agrees_with_enumeration_and_its_proof_holds(seed, k, tmp_path):
    rng, n = np.random.default_rng(seed), 80
    values = rng.normal(size=(n, 4)) + rng.normal(size=(n, 1))
    y = np.abs(values[:, 0]) + values[:, 1] / 3 + np.sin(values[:, 2]) / 2 + rng.normal(size=n) / 2
    frame = pd.DataFrame(values, columns=list("abcd")).assign(y=y)
    frame.to_csv(path := tmp_path / "table.csv", index=False)

    def columns(x, form):
        knots = np.quantile(x, [0.05, 0.35, 0.65, 0.95], method="inverted_cdf")
        cubes = np.maximum(x[:, None] - knots, 0) ** 3
        slopes = (cubes[:, :3] - cubes[:, 3:]) / (knots[3] - knots[:3])
        return np.column_stack([x, slopes[:, :2] - slopes[:, 2:]])[:, :form]

    def score(forms):
        design = np.column_stack([np.ones(n), *map(columns, values.T, forms)])
        fit = n * np.log(np.linalg.lstsq(design, y)[1][0])
        return fit if k else fit + np.log(n) * sum(forms)

    allowed = (f for f in itertools.product((0, 1, 3), repeat=4) if 4 - f.count(0) <= (k or 4))
    best = dict(zip("abcd", min(allowed, key=score), strict=True))
    model = exactsubset.fit(path, "y", curves=True, k=k, proof=tmp_path / "proof")
    assert model.selected == [name for name in best if best[name]]
    assert list(model.to_dict()["curved"]) == [name for name in best if best[name] == 3]
    assert check_proof(tmp_path / "proof", str(path)).outcome.valid
