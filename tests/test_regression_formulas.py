"""Formulas with awkward names, values or sizes; and what predicting and showing a fit cost."""

import pickle
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import icnpmle as ic
from icnpmle.regression._curve import RegressionBaseline
from icnpmle.regression._setting import RegressionSetting

STUDY = ic.simulate.regression(300, rng=1)
X = STUDY.covariates["z3"].to_numpy()
ARM = np.array(["a", "b", "c"])[np.arange(300) % 3]


def study(**columns):
    return ic.IntervalData(STUDY.left, STUDY.right, covariates=columns)


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


# Terms that depend on the other rows

ENTANGLED = {
    "I(x - np.mean(x))": X - X.mean(),
    "I(x / x.std())": X / X.std(ddof=1),
    "I(x > np.median(x))": np.median(X) < X,
    "C(x > np.median(x))": np.median(X) < X,
    "I(x.rank())": X.argsort().argsort() + 1,
    "I(x / max(x))": X / X.max(),
    "np.log(x - x.min() + 1)": np.log(X - X.min() + 1),
    "np.minimum(x, np.quantile(x, 0.99))": np.minimum(X, np.quantile(X, 0.99)),
    "I(x - x.groupby(arm, observed=True).transform('mean'))": X - pd.Series(X).groupby(ARM).transform("mean"),
    "I(x - x[0])": X - X[0],
    "I(x.cumsum())": X.cumsum(),
    "I(x / len(x))": X / 300,
}


@pytest.mark.parametrize("term", ENTANGLED)
def test_a_term_that_needs_the_other_rows_is_right_or_refused(term):
    data = study(x=X, arm=ARM, made=ENTANGLED[term])
    fit, column = ic.fit_regression(data, f"arm + {term}"), ic.fit_regression(data, "arm + made")
    assert fit.coef.to_numpy() == approx(column.coef.to_numpy())
    with pytest.raises(ic.DataError, match=r"depends on the other rows.*center\(x\)"):
        pickle.loads(pickle.dumps(fit)).predict({"x": 2, "arm": "a"})
    own = data.covariates.iloc[[7]]
    assert fit.predict(own).sf(0.7) == approx(column.predict(own).sf(0.7))
    limits = [ic.bootstrap(f, 39, rng=1).confint(function=lambda f: f.coef.to_numpy()) for f in (fit, column)]
    assert limits[0].to_numpy() == approx(limits[1].to_numpy())


@pytest.mark.parametrize("formula", ["center(x)", "scale(x)", f"I(x - {X.mean()})"])
def test_the_remedies_predict_rightly(formula):
    expected = ic.fit_regression(study(x=X), "x").predict({"x": 2}).sf(0.7)
    assert ic.fit_regression(study(x=X), formula).predict({"x": 2}).sf(0.7) == approx(expected)


def test_equal_covariates_with_different_values_are_refused():
    fit = ic.fit_regression(study(x=X.round()), "I(x.cumsum())")
    assert len(fit.predict(fit.data.covariates)) == 300
    with pytest.raises(ic.DataError, match="depends on the other rows"):
        fit.predict({"x": 1})


@pytest.mark.parametrize(
    "formula",
    [
        "np.where(x > 0, x, 0)",
        "arm * np.clip(x, -1, 1)",
        "arm:I(x.abs())",
        "C(np.digitize(x, [-1, 0, 1]))",
        "I(arm.isin(['a'])) + x",
        "C(arm.str.upper()) + x",
        "bs(x, knots=np.quantile(x, [0.3, 0.6]))",
        "I(center(x).clip(0))",
        "poly(x.abs(), 2)",
    ],
)
def test_other_code_still_predicts(formula):
    fit = ic.fit_regression(study(x=X, arm=ARM), formula)
    near = fit.predict({"x": X[4] + 1e-9, "arm": ARM[4]})
    assert near.sf(0.7) == approx(fit.predict(fit.data.covariates)[4].sf(0.7))


# Names and truth values

NAMES = ["1", "0", "2020", "class", "None", "dose (µg)", "µg", "a:b", "Crohn's", "log", "np", "C", "g", "."]


@pytest.mark.parametrize("name", [*NAMES, "Intercept", "a\\b", "x + y"])
def test_any_name_in_any_place(name):
    plain = ic.fit_regression(study(x=X + 9), "x + log(x)")
    data = study(**{name: X + 9})
    for formula in (f"`{name}` + log(`{name}`)", f". + log(`{name}`)"):
        fit = ic.fit_regression(data, formula)
        assert list(fit.coef.index) == [name, f"log(`{name}`)"]
        assert fit.coef.to_numpy() == approx(plain.coef.to_numpy())
        assert fit.predict({name: 9.5}).sf(0.7) == approx(plain.predict({"x": 9.5}).sf(0.7))
        assert "_icnpmle" not in fit.summary()


@pytest.mark.parametrize("name", ["class", "µg", "center", "start.age"])
def test_awkward_words_need_no_backticks(name):
    fit = ic.fit_regression(study(**{name: X}), f"center({name})")
    assert fit.coef[f"center({name})"] == approx(ic.fit_regression(study(x=X), "x").coef["x"])


def test_messages_have_the_names_that_were_written():
    with pytest.raises(ic.DataError, match=r"no covariate `dose \(mg\)`. Did you mean"):
        ic.fit_regression(study(**{"dose (µg)": X}), "log(`dose (mg)`)")
    with pytest.raises(ic.DataError, match=r"factor `nothing\(`class`\)`") as caught:
        ic.fit_regression(study(**{"class": X}), "nothing(`class`)")
    assert "_icnpmle" not in str(caught.value)


def test_a_bare_one_is_not_the_covariate():
    with pytest.warns(ic.DataWarning, match="write `1`"):
        ic.fit_regression(study(**{"1": X, "arm": ARM}), "1 + arm")


@pytest.mark.parametrize("kind", [bool, int, float, "boolean"])
def test_truth_values_combine_and_still_add(kind):
    a, b = X > 0, ARM == "a"
    data = study(a=pd.Series(a).astype(kind), b=pd.Series(b).astype(kind), x=X)
    made = {"a & b": a & b, "a | ~b": a | ~b, "a ^ b": a ^ b, "a & (x < 1)": a & (X < 1), "a + b": 1 * a + b}
    for code, column in made.items():
        fit, expected = ic.fit_regression(data, f"I({code})"), ic.fit_regression(study(y=column), "y")
        assert fit.coef[f"I({code})"] == approx(expected.coef["y"])
        assert fit.predict(data.covariates[:1]).sf(0.7) == approx(expected.predict({"y": column[0]}).sf(0.7))
    with pytest.raises(ic.DataError, match=r"x\*\*2 for a power"):
        ic.fit_regression(data, "I(x ^ 2)")


# Far values


def inspected(far, happened):
    rng = np.random.default_rng(0)
    x = rng.normal(size=300)
    time, seen = rng.exponential(size=300) * np.exp(-x), rng.uniform(0, 3, 300)
    time[0], seen[0], x[0] = 0.1 if happened else 1, 0.5, far
    return ic.IntervalData.from_current_status(seen, time <= seen, covariates={"x": x, "arm": ARM})


@pytest.mark.parametrize("model", ["hazards", "odds"])
@pytest.mark.parametrize("far", [99999, 999999, -999999, 999999999])
def test_a_far_row_that_the_model_explains_changes_nothing(model, far):
    data = inspected(far, happened=far > 0)
    with pytest.warns(ic.DataWarning, match=f"`x` has 1 far value, such as {far};"):
        fit = ic.fit_regression(data, "arm + x", model)
    rest = ic.fit_regression(data._with(np.arange(1, 300)), "arm + x", model)
    assert fit.to_frame().to_numpy() == approx(rest.to_frame().to_numpy(), rel=1e-3)
    assert "far value" in repr(fit) and "separation" not in repr(fit)


@pytest.mark.parametrize("far", [999999, 999999999])
def test_a_far_row_that_decides_the_coefficient_is_named(far):
    with pytest.warns(ic.DataWarning, match="leave its rows out"):
        fit = ic.fit_regression(inspected(far, happened=False), "arm + x")
    assert fit.converged and np.isfinite(fit.se).all() and abs(fit.coef["x"]) < 1e-4


def test_a_far_value_that_the_formula_allows_for_draws_no_warning():
    fit = ic.fit_regression(study(x=np.where(ARM == "a", 999999, X)), "x + I(x == 999999)")
    expected = ic.fit_regression(study(x=np.where(ARM == "a", 0, X), gone=ARM == "a"), "x + gone")
    assert fit.to_frame().loc["x"].to_numpy() == approx(expected.to_frame().loc["x"].to_numpy(), rel=1e-4)


def test_a_value_too_far_to_fit_is_refused():
    with pytest.warns(ic.DataWarning), pytest.raises(ic.DataError, match="value 1000000000000, too far"):
        ic.fit_regression(inspected(1e12, happened=True), "x")


def test_separation_is_still_found_beside_a_far_value():
    data = inspected(999999, happened=True)
    never = (np.arange(300) < 60) & np.isinf(data.right)
    data = data._with(covariates=data.covariates.assign(never=never))
    with pytest.warns(ic.DataWarning), pytest.warns(ic.IdentifiabilityWarning, match="of `never`:"):
        fit = ic.fit_regression(data, "x + never")
    assert list(np.isinf(fit.se)) == [False, True]


# Limits


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("x + name", "`name` is a factor with 20,000 levels.*at most 1,000.*cluster="),
        (".", "`name` is a factor"),
        ("C(id)", r"`C\(id\)` is a factor with 20,000 levels"),
        ("x:C(id // 2)", "10,000 levels"),
        ("C(id % 200):C(id // 200)", r"coefficients or more, of which `C\(id % 200\):C\(id // 200\)`"),
        ("dose", "such as 'n/a', among numbers"),
    ],
)
def test_too_many_levels_are_refused_before_they_are_encoded(formula, message):
    base, ids = ic.simulate.regression(20_000, rng=1), np.arange(20_000)
    columns = {"x": base.covariates["z3"], "id": ids, "name": [f"s{k}" for k in ids]}
    data = ic.IntervalData(base.left, base.right, covariates=columns | {"dose": ["n/a", *map(str, ids[1:])]})
    ic.fit_regression(study(x=X), "x")  # so that formulaic's import is not counted

    def refused():
        with pytest.raises(ic.DataError, match=message):
            ic.fit_regression(data, formula)

    assert peak_bytes(refused) < 20e6


def test_an_identifier_in_a_small_study_and_its_remedy():
    data = study(x=X, id=[f"s{k}" for k in range(300)])
    with pytest.raises(ic.DataError, match="`id` is a factor with 300 levels, for 300 subjects"):
        ic.fit_regression(data, ".")
    assert ic.fit_regression(data, ".", cluster="id").coef["x"] == approx(
        ic.fit_regression(data, "x").coef["x"]
    )


# Costs


def exact_study(n):
    rng = np.random.default_rng(1)
    x = rng.normal(size=n)
    time = rng.exponential(size=n) * np.exp(-x)
    return ic.IntervalData(time, time, covariates={"x": x})


def test_predicting_every_subject_is_linear(monkeypatch):
    fit = ic.fit_regression(exact_study(4000), "x")
    monkeypatch.setattr(RegressionBaseline, "stairs", lambda *_: pytest.fail("a staircase was made"))

    def predict():
        curves = fit.predict(fit.data.covariates, given=0.1)
        return [(curve.sf(1), curve.median()) for curve in curves]

    assert peak_bytes(predict) < 1500 * 4000  # a staircase would be 32,000 bytes


@pytest.mark.filterwarnings("ignore::icnpmle.IdentifiabilityWarning")
@pytest.mark.parametrize("model", ["hazards", "odds"])
@pytest.mark.parametrize("seed", range(6))
def test_a_predicted_curve_is_its_own_staircase(model, seed):
    base = ic.simulate.truncated(15, rng=seed) if seed % 2 else ic.simulate.mixed(60, rng=seed)
    data = ic.IntervalData(base.left, base.right, entry=base.entry, covariates={"x": X[: len(base)]})
    fit = ic.fit_regression(data, "x", model)
    t, q = np.r_[-np.inf, base.left, base.right, np.inf], [0, 1e-30, *np.linspace(0.01, 1, 34)]
    for given in (None, *np.quantile(base.left, [0.2, 0.6], method="lower")):
        for curve in fit.predict({"x": [-30, 0, 1, 30]}, given=given):
            stored = pickle.loads(pickle.dumps(curve))
            assert curve.sf(t) == approx(stored.sf(t))
            assert [curve.ppf(one) for one in q] == list(stored.ppf(q))
            assert curve.summary() == stored.summary()


def test_showing_a_wide_fit_makes_no_more_fits(monkeypatch):
    base = ic.simulate.regression(2000, rng=1)
    wide = pd.DataFrame(np.random.default_rng(1).normal(size=(2000, 200))).add_prefix("x")
    fit = ic.fit_regression(ic.IntervalData(base.left, base.right, covariates=wide), ".")
    monkeypatch.setattr(RegressionSetting, "climb", lambda *_: pytest.fail("a model was fitted"))
    for text in (repr(fit), fit._repr_html_(), repr(pickle.loads(pickle.dumps(fit)))):
        assert "x199" in text and "tests are left out" in text and "term_tests()" in text


def test_a_small_fit_shows_its_tests():
    fit = ic.fit_regression(STUDY, ".")
    assert repr(fit) == fit.summary() and "(all terms)" in repr(fit)


def test_unseen_levels_are_refused_with_no_warning_filter(monkeypatch):
    """A filter belongs to the whole process, so one thread would leave it behind for another."""
    add_filter, added = warnings._add_filter, []
    ic.fit_regression(study(x=X), "x")  # imports may add filters of their own

    def spy(action, message, category, *rest, **options):
        added.append(category.__module__)
        add_filter(action, message, category, *rest, **options)

    monkeypatch.setattr(warnings, "_add_filter", spy)
    fit = ic.fit_regression(study(x=X), "C(np.sign(x))")
    with pytest.raises(ic.DataError, match=r"`C\(np.sign\(x\)\)` has a level that the fit has not seen: 0"):
        fit.predict({"x": 0})
    with pytest.raises(ic.DataError, match="levels= leaves out 'c'"):
        ic.fit_regression(study(arm=ARM), "C(arm, levels=['a', 'b'])")
    assert not [module for module in added if module.startswith("formulaic")]
