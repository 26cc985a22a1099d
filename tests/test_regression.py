"""fit_regression against a dense optimiser, Cox's partial likelihood, and its own invariances."""

import pickle
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from conftest import run
from pytest import approx
from regression_oracle import dense, random_study
from scipy import optimize, stats

import icnpmle as ic
from icnpmle.base._errors import collected_warnings

each_model = pytest.mark.parametrize("model", ["hazards", "odds"])


@pytest.fixture(scope="module")
def data():
    study, rng = ic.simulate.regression(240, [0.7, -0.5, 0.4], rng=1), np.random.default_rng(2)
    more = {"arm": rng.choice(["a", "b", "c"], 240), "site": np.arange(240) % 3, "pair": np.arange(240) // 2}
    return study._with(covariates=study.covariates.assign(**more))


def changed(data, **columns):
    return data._with(covariates=data.covariates.assign(**columns))


def quiet_fit(*args, **kwargs):
    with collected_warnings() as caught:
        return ic.fit_regression(*args, **kwargs), caught


# The maximum


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(60))
def test_finds_the_maximum_of_a_dense_optimiser(seed):
    study, options = random_study(seed, 36)
    fit, caught = quiet_fit(study, "a + x", **options)
    loglik, coef = dense(study, **options).maximum()
    assert fit.converged and fit.loglik > loglik - 1e-7
    assert (np.diff(fit.history["loglik"]) > -1e-9).all()
    if not caught and fit.se.max() < 1.5:
        assert fit.loglik == approx(loglik, abs=1e-3) and list(fit.coef) == approx(coef, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(100, 160))
def test_tiny_data_fit_or_say_why_not(seed):
    study, options = random_study(seed, 4 + seed % 5)
    try:
        fit, caught = quiet_fit(study, "a + x", **options)
    except ic.DataError as error:
        assert any(word in str(error) for word in ("constant", "collinear", "right-censored"))
        return
    assert np.isfinite([fit.loglik, *fit.coef]).all() and (fit.se > 0).all()
    assert caught or (fit.converged and np.isfinite(fit.se).all())
    if options["model"] == "hazards" or study.entry is None:
        assert fit.loglik > dense(study, **options).maximum()[0] - 1e-4
    with collected_warnings():
        assert fit.summary() and fit.plot().lines


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(200, 215))
def test_predicted_curves_give_the_loglik(seed):
    study, options = random_study(seed, 50)
    study = study._with(np.flatnonzero(study.weights), closed="right")
    fit, total = quiet_fit(study, "a + x", **options)[0], 0
    for i, row in study.covariates.iterrows():
        curve = fit.predict(row, given=None if study.entry is None else study.entry[i])
        left, right = study.left[i], study.right[i]
        total += study.weights[i] * np.log(curve.sf(left - 1e-9 * (left == right)) - curve.sf(right))
    assert total == approx(fit.loglik, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(300, 312))
def test_information_is_the_curvature_of_the_dense_profile(seed):
    study, options = random_study(seed, 60)
    fit, oracle = quiet_fit(study, "a + x", **options)[0], dense(study, **options)
    step = 0.05 * np.linalg.cholesky(fit.cov) @ [0.6, 0.8]  # a twentieth of a standard error
    fall = sum(fit.loglik - oracle.maximum(fit.coef.to_numpy() + sign * step)[0] for sign in (1, -1))
    assert fall == approx(0.05**2, rel=0.05)


@each_model
@pytest.mark.parametrize("design", ["current_status", "visits", "mixed", "truncated"])
def test_no_covariates_is_the_npmle(design, model):
    study = getattr(ic.simulate, design)(2000, rng=1)
    fit, free, t = ic.fit_regression(study, "1", model), ic.fit_npmle(study), np.linspace(0, 3, 20)
    curve = fit.predict({})
    assert fit.loglik == approx(free.loglik, abs=1e-6) and curve.sf(t) == approx(free.sf(t), abs=1e-5)
    assert curve.median() == free.median() and len(fit.to_frame()) == len(fit.term_tests()) == 0
    assert curve.restricted_mean(2) == approx(np.exp(-free.cumhazard(np.arange(0, 2, 1e-5))).mean() * 2, 1e-4)


@each_model
def test_solvers_with_and_without_a_matrix_agree(model, monkeypatch):
    from icnpmle.regression._curvature import RegressionCurvature

    study, fits = random_study(0, 900)[0], []
    assert (study.left == study.right).sum() > 200 and study.entry is not None
    for choice in (True, False):
        forced = property(lambda self, choice=choice: choice, lambda self, value: None)
        monkeypatch.setattr(RegressionCurvature, "dense", forced, raising=False)
        fits.append(ic.fit_regression(study, "a + x", model, strata="site").to_frame().to_numpy())
    assert fits[0] == approx(fits[1], rel=1e-4)


@pytest.mark.parametrize("late", [False, True])
def test_agrees_with_cox_on_right_censored_data(late):
    rng = np.random.default_rng(1)
    Z, entry = rng.normal(size=(800, 2)), late * rng.uniform(0, 1, 800) * (rng.random(800) < 0.7)
    wait, end = rng.exponential(size=800) / np.exp(Z @ [0.7, -0.3]), rng.uniform(0, 2, 800)
    time, event = entry + np.minimum(wait, end), wait < end
    at_risk = (entry < time[event, None]) & (time[event, None] <= time)

    def score(gamma):
        return (
            Z[event] - at_risk @ (Z.T * np.exp(Z @ gamma)).T / (at_risk @ np.exp(Z @ gamma))[:, None]
        ).sum(0)

    cox = optimize.root(score, [0, 0]).x
    se = np.sqrt(np.linalg.inv(-optimize.approx_fprime(cox, score)).diagonal())
    covariates = pd.DataFrame(Z, columns=["u", "v"])
    study = ic.IntervalData(time, np.where(event, time, np.inf), entry=entry, covariates=covariates)
    fit = ic.fit_regression(study, "u + v")
    assert (abs(fit.coef - cox) < 0.1 * se).all() and list(fit.se) == approx(se, rel=0.01)


# Invariances


@each_model
@pytest.mark.parametrize(("unit", "origin"), [(1e-150, 0), (1e150, 0), (1, 1e7), (-365.25, 2e3)])
def test_unit_and_origin_do_not_matter(data, model, unit, origin):
    moved = changed(data, z3=data.covariates.z3 * unit + origin)
    fit, other = (ic.fit_regression(study, "z1 + z3", model) for study in (data, moved))
    assert other.loglik == approx(fit.loglik, abs=1e-6)
    assert list(other.coef * [1, unit]) == approx(list(fit.coef))
    assert list(other.se * [1, abs(unit)]) == approx(list(fit.se))
    curves = fit.predict({"z1": 1, "z3": 2}), other.predict({"z1": 1, "z3": 2 * unit + origin})
    assert curves[0].sf([0.5, 1]) == approx(curves[1].sf([0.5, 1]))


@pytest.mark.parametrize("cluster", [None, "pair"])
def test_term_tests_do_not_depend_on_origin_or_reference(data, cluster):
    fit = ic.fit_regression(data, "arm * z3", cluster=cluster)
    other = ic.fit_regression(data, "C(arm, contr.treatment('b')) * I(z3 + 40)", cluster=cluster)
    assert other.term_tests().to_numpy() == approx(fit.term_tests().to_numpy(), rel=1e-5)
    assert list(fit.term_tests()["df"]) == [2, 1, 2, 5]


def test_term_tests_are_differences_of_fits(data):
    fits = {f: ic.fit_regression(data, f, strata="site") for f in ("arm * z3", "arm + z3", "z3", "arm", "1")}
    whole, additive, z3, arm, null = (fit.loglik for fit in fits.values())
    gains, tests = (
        [additive - z3, additive - arm, whole - additive, whole - null],
        fits["arm * z3"].term_tests(),
    )
    assert list(tests["statistic"] / 2) == approx(gains, abs=1e-7)
    assert list(tests["p"]) == approx(stats.chi2.sf(tests["statistic"], tests["df"]))


@each_model
@pytest.mark.parametrize("cluster", [None, "pair"])
def test_weights_are_repeated_rows_in_any_order(data, model, cluster):
    rng = np.random.default_rng(1)
    counts = rng.integers(0, 4, len(data))
    arm = np.where(counts > 0, data.covariates.arm, rng.choice(np.array(["unused", None]), len(data)))
    weighted = changed(data, arm=arm)._with(weights=counts)
    repeated = data._with(rng.permutation(np.repeat(np.arange(len(data)), counts)))
    fits = [
        ic.fit_regression(d, "arm + z3", model, strata="site", cluster=cluster) for d in (weighted, repeated)
    ]
    assert fits[0].to_frame().to_numpy() == approx(fits[1].to_frame().to_numpy(), rel=1e-5)
    assert fits[0].loglik == approx(fits[1].loglik)


@each_model
def test_only_the_order_of_times_matters(data, model):
    fit = ic.fit_regression(data, "z1 + z3", model)
    with np.errstate(divide="ignore"):
        logged = data._with(left=np.log(data.left), right=np.log(data.right))
    for study in (logged, data._with(entry=0), data._with(weights=1e-9), data._with(weights=1e9)):
        other = ic.fit_regression(study, "z1 + z3", model)
        assert list(other.coef) == approx(list(fit.coef))
        assert list(other.se * np.sqrt(study.weights[0])) == approx(list(fit.se))


@each_model
def test_strata_with_their_own_slopes_are_separate_fits(data, model):
    fit = ic.fit_regression(data, "C(site):z3", model, strata="site")
    parts = [ic.fit_regression(data._with(np.arange(k, 240, 3)), "z3", model) for k in range(3)]
    assert fit.loglik == approx(sum(part.loglik for part in parts))
    assert list(fit.se) == approx([part.se.item() for part in parts])
    assert fit.predict({"site": 2, "z3": 1}).sf(1) == approx(parts[2].predict({"z3": 1}).sf(1))


def test_strata_by_name_by_names_and_by_labels(data):
    labels = data.covariates.site.astype(str) + data.covariates.z2.astype(str)
    ways = [["site", "z2"], labels, list(labels), labels.to_numpy()]
    assert np.ptp([ic.fit_regression(data, "z1", strata=way).loglik for way in ways]) < 1e-9


def test_a_wild_value_is_not_separation(data):
    z3 = data.covariates.z3.mask(np.arange(240) == np.isinf(data.right).argmax(), -1e5)
    with pytest.warns(ic.DataWarning, match="`z3` has 1 far value"):
        fit = ic.fit_regression(changed(data, z3=z3), "z3")
    tame = ic.fit_regression(data._with(np.flatnonzero(z3 > -1e5)), "z3")
    assert fit.coef.item() == approx(tame.coef.item(), 1e-5) and fit.se.item() == approx(tame.se.item(), 1e-3)


# Clusters and the bootstrap


@each_model
def test_copies_in_a_cluster_add_nothing(data, model):
    single = ic.fit_regression(data, "z1 + z3", model, cluster=np.arange(240))
    triple = ic.fit_regression(data._with(np.arange(720) // 3), "z1 + z3", model, cluster=np.arange(720) // 3)
    assert triple.cov.to_numpy() == approx(single.cov.to_numpy())
    assert "Wald tests" in triple.summary() and "240 clusters" in triple.summary()


@each_model
def test_sandwich_of_independent_rows_is_the_usual_variance(model):
    study = ic.simulate.regression(5000, model=model, rng=1)
    errors = [list(ic.fit_regression(study, ".", model, cluster=c).se) for c in (None, np.arange(5000))]
    assert errors[0] == approx(errors[1], rel=0.05)


@pytest.mark.slow
@each_model
def test_errors_lie_between_the_plain_sandwich_and_the_jackknife(model):
    study, cluster = random_study(0, 400)[0], np.arange(400) // 8
    assert study.entry is not None
    fit = ic.fit_regression(study, "a + x", model, cluster=cluster)

    def rates(share):
        """How fast the estimate moves as each cluster loses a `share` of its weight."""
        studies = (study._with(weights=study.weights * (1 - share * (cluster == k))) for k in range(50))
        return np.array([quiet_fit(one, "a + x", model)[0].coef - fit.coef for one in studies]) / share

    plain, jackknife = (np.sqrt((rates(share) ** 2).sum(axis=0)) for share in (1e-3, 1))
    assert (1.02 * plain < fit.se).all() and (fit.se < 1.02 * jackknife).all()


@pytest.mark.slow
@pytest.mark.parametrize("copies", [1, 4])
def test_bootstrap_keeps_covariates_and_clusters(data, copies):
    rows = np.arange(240 * copies) // copies
    fit = ic.fit_regression(data._with(rows), "z1 + center(z3)", cluster=rows if copies > 1 else None)
    boot = ic.bootstrap(fit, 80, rng=1)
    assert boot.n_failed == 0
    assert boot.samples(function=lambda f: f.coef).std(axis=0) == approx(fit.se.to_numpy(), rel=0.25)
    limits = boot.confint([0.5, 1], function=lambda f, t: f.predict({"z1": 1, "z3": 0}).sf(t))
    assert (limits["lower"] < limits["estimate"]).all() and (limits["estimate"] < limits["upper"]).all()
    with pytest.raises(TypeError, match="Bootstrap the regression itself"):
        ic.bootstrap(fit.predict({"z1": 1, "z3": 0}))


# Formulas, predictions and results


def test_formulas(data):
    def loglik(formula, study=data, **options):
        return ic.fit_regression(study, formula, **options).loglik

    for same in (
        "~ arm + z3",
        "0 + arm + z3",
        "arm + z3 - 1",
        "C(arm, contr.sum) + scale(z3)",
        "Q('arm') + {z3}",
    ):
        assert loglik(same) == approx(loglik("arm + z3"))
    assert (
        loglik("poly(z3, 3)") == approx(loglik("bs(z3, df=3)")) == approx(loglik("z3 + I(z3**2) + I(z3**3)"))
    )
    assert loglik(".", strata="site", cluster="pair") == approx(loglik("z1 + z2 + z3 + arm", strata="site"))
    odd = data._with(covariates={"a b": data.covariates.z3, "center": np.nan, "C": 1})
    assert loglik("center(`a b`)", odd) == approx(loglik("z3"))
    big = changed(data, big=data.covariates.pair * 100_000)
    assert loglik("I(big**4)", big) == approx(loglik("I(pair**4)"))


@pytest.mark.parametrize(
    "dtype", [bool, "boolean", "Int64", "Float64", object, "category", str, "string", "uint8"]
)
def test_any_dtype_of_a_binary_covariate(data, dtype):
    study = changed(data, z1=data.covariates.z1.astype(int).astype(dtype))
    fit, plain = ic.fit_regression(study, "z1"), ic.fit_regression(data, "z1")
    assert list(fit.coef) == approx(list(plain.coef))
    assert fit.predict(study.covariates[:1]).sf(1) == approx(plain.predict(data.covariates[:1]).sf(1))


def test_the_first_category_in_use_is_the_reference(data):
    study = changed(data, arm=pd.Categorical(data.covariates.arm, ["none", "c", "a", "b"]))
    assert list(ic.fit_regression(study, "arm").coef.index) == ["arm[T.a]", "arm[T.b]"]


@each_model
def test_predictions_follow_the_model(data, model):
    fit, t = ic.fit_regression(data, "C(site) + arm + z3", model), [0.4, 0.8, 1.2]
    one, other = fit.predict({"site": [0, 2.0], "arm": ["a", "c"], "z3": [0, 1]})
    link = (lambda c: c.cumhazard(t)) if model == "hazards" else (lambda c: c.cdf(t) / c.sf(t))
    assert link(other) / link(one) == approx(np.exp(fit.coef[["C(site)[T.2]", "arm[T.c]", "z3"]].sum()))
    assert one.cdf(one.median()) >= 0.5 > one.cdf(one.median() - 1e-9)
    assert one.to_frame()["mass"].sum() == approx(1) and "arm = 'a'" in one.summary()
    assert one.plot(kind="cdf", label="one").get_legend()
    assert fit.predict(one.covariates, given=0.4).sf(t) == approx(one.sf(t) / one.sf(0.4))


def test_tables_and_plot(data):
    fit = ic.fit_regression(data, "arm + z3")
    table = fit.to_frame(0.9)
    limits = np.log(table[["lower", "upper"]].to_numpy().T)
    assert limits == approx(np.array(stats.norm.interval(0.9, fit.coef, fit.se)))
    assert list(table["p"]) == approx(stats.chi2.sf(table["z"] ** 2, 1))
    assert np.diag(fit.cov) == approx(fit.se.to_numpy() ** 2) and len(fit.history) == fit.n_iter
    ax = fit.plot()
    assert list(ax.lines[1].get_xdata()) == approx(list(table["ratio"])) and ax.get_xscale() == "log"
    assert [label.get_text() for label in ax.get_yticklabels()] == list(table.index)
    hostile = ic.fit_regression(changed(data, arm=data.covariates.arm + "<script>$"), "arm")
    assert "<script>" not in hostile._repr_html_()
    hostile.plot().figure.canvas.draw()


@pytest.mark.parametrize("late", [False, True])
def test_check_shows_when_proportionality_fails(late):
    rng = np.random.default_rng(1)
    arm, x, entry = rng.integers(2, size=9000), rng.normal(size=9000), late * rng.choice([0, 0.3, 0.6], 9000)
    apart = {}
    for shape in (1, 3):
        time = (rng.exponential(size=9000) / np.exp(arm + x)) ** np.where(arm, 1 / shape, 1)
        right = np.ceil(time * 10) / 10
        study = ic.IntervalData(right.round(1), right.round(1), covariates={"arm": arm, "x": x})
        study = study._with(time > entry, entry=entry[time > entry])
        check = ic.fit_regression(study, "arm + x").check("arm")
        apart[shape] = check.to_frame().eval("npmle - model").abs().max()
    assert apart[1] < 0.02 and apart[3] > 0.08
    assert "arm = 1" in check.summary() and len(check.plot().get_legend().texts) == 3


@pytest.mark.slow
def test_check_chooses_its_groups(data):
    fit = ic.fit_regression(data, "arm + z3", strata="site")
    for by, start in [(None, "ratio from"), ("z3", "z3 from"), (np.arange(240) % 3, "by = ")]:
        groups = fit.check(by).to_frame()["group"].unique()
        assert len(groups) == 3 and all(name.startswith(start) for name in groups)
    assert fit.check("arm", given=0.5).to_frame()["time"].min() > 0.5
    with pytest.raises(ic.DataError, match="at most 20"):
        fit.check(data.covariates.pair.astype(str))
    with pytest.raises(ValueError, match="one covariate"):
        fit.check(["arm", "z3"])


def test_pickles_in_another_process_without_formulaic(data, tmp_path):
    fit, subject = ic.fit_regression(data, "arm + bs(z3, df=4)", strata="site"), data.covariates[:1]
    expected, text = fit.predict(subject).sf(1), fit.summary()
    (path := tmp_path / "fit.pickle").write_bytes(pickle.dumps(fit))
    assert b"formulaic" not in path.read_bytes() and pickle.loads(path.read_bytes()).summary() == text
    code = f"""import pickle, sys; fit = pickle.load(open({str(path)!r}, "rb")); fit.to_frame()
assert "formulaic" not in sys.modules; print(fit.predict(fit.data.covariates[:1]).sf(1))"""
    assert float(run(sys.executable, "-c", code)) == approx(expected)


# Errors and warnings


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("zz3", {}, "no covariate `zz3`. Did you mean `z3`"),
        ("log(age)", {}, "`?'?age"),
        ("z1", {"strata": "centre"}, "no covariate `centre`"),
        ("z1", {"cluster": [1, 2]}, "a label for each of the 240 rows"),
        ("z1", {"cluster": "one"}, "`one` makes one cluster"),
        ("z1", {"strata": "gaps"}, "`gaps` is missing in row 3, row 7,"),
        ("z1", {"cluster": "blank"}, "`blank` is missing in row 5,"),
        ("gaps", {}, "`gaps` is missing in row 3, row 7,"),
        ("blank", {}, "`blank` is missing in row 5,"),
        ("huge", {}, "`huge` is infinite in row 3,"),
        ("log(z1)", {}, r"`log\(z1\)` is not a finite number in row"),
        ("date", {}, "`date` holds datetime"),
        ("z1 + one", {}, "`one` is constant"),
        ("z1 + word", {}, "`word` is constant"),
        ("z1 + site", {"strata": "site"}, "`site` is constant within each stratum"),
        ("z1 + z2 + z3 + I(z1 - 2 * z3)", {}, "is collinear with `z1`, `z3`"),
        ("cr(z3, df=3)", {}, "constraints='center'"),
        ("C(arm, levels=['a', 'b'])", {}, "'c'"),
        ("z1 ~ z3", {}, "right-hand side alone"),
        ("log(z1) ~ log(z3)", {}, "right-hand side alone"),
        ("z1 | z3", {}, "right-hand side alone"),
        ("z1 + (", {}, "cannot be applied"),
    ],
)
def test_refusals_name_their_cause(data, formula, options, message):
    row, z3 = np.arange(240), data.covariates.z3
    columns = {
        "one": 0.1,
        "word": "same",
        "gaps": z3.mask(np.isin(row, [3, 7])),
        "huge": z3.mask(row == 3, np.inf),
    }
    columns |= {"blank": data.covariates.arm.mask(row == 5, " "), "date": pd.to_datetime(row, unit="D")}
    with pytest.raises(ic.DataError, match=message):
        ic.fit_regression(changed(data, **columns), formula, **options)


def test_other_refusals(data):
    with pytest.raises(ic.DataError, match="Pass covariates="):
        ic.fit_regression(data._with(covariates=None), "z1")
    with pytest.raises(ic.DataError, match="Pass covariates="):
        ic.fit_regression(data._with(covariates=None), ".")
    with pytest.raises(ic.DataError, match="right truncation"):
        ic.fit_regression(data._with(cutoff=100), "z1")
    with pytest.raises(ic.DataError, match="Every row is right-censored"):
        ic.fit_regression(data._with(right=np.full(240, np.inf)), "z1")
    with pytest.raises(ic.DataError, match="missing in row 9,"):
        ic.fit_regression(changed(data, z1=[1] * 9 + [None] + [0] * 230)._with(weights=[0] + [1] * 239), "z1")
    for options in ({"model": "cox"}, {"formula": ""}, {"formula": ["z1"]}, {"tol": 0}, {"max_iter": 0}):
        with pytest.raises(ValueError, match=f"`{next(iter(options))}` must be"):
            ic.fit_regression(data, **{"formula": "z1"} | options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"arm": "d"}, "`arm` has a level that the fit has not seen.*'a', 'b', 'c'"),
        ({"z1": 2}, "`z1` has a level that the fit has not seen"),
        ({"site": 7}, "not seen the stratum with `site` = 7"),
        ({"z3": np.nan}, "`z3` is missing"),
        ({"z3": "old"}, "`z3` is not a number"),
        ({"z3": 100}, "cannot be applied"),
        ({"z3": ...}, "no value for `z3`"),
        ({"site": ...}, "no value for `site`"),
    ],
)
def test_predict_refuses(data, change, message):
    fit = ic.fit_regression(data, "arm + C(z1) + bs(z3, df=3)", strata="site")
    subject = {k: v for k, v in ({"arm": "a", "z1": 1, "z3": 0, "site": 1} | change).items() if v is not ...}
    with pytest.raises(ic.DataError, match=message):
        fit.predict(subject)


@each_model
@pytest.mark.parametrize("kind", ["no events", "all first", "number"])
def test_separation_is_named_and_spares_the_others(data, model, kind):
    if kind == "number":
        data = ic.IntervalData.from_current_status(data.left + 1, data.covariates.z3 > 0)._with(
            covariates=data.covariates
        )
    odd = {"no events": np.isinf(data.right), "all first": data.left == 0, "number": data.covariates.z3}[kind]
    odd = odd if kind == "number" else odd & (np.arange(240) < 100)
    with collected_warnings() as caught:
        fit = ic.fit_regression(changed(data, odd=odd), "odd" if kind == "number" else "z1 + odd", model)
    assert "coefficient of `odd`:" in caught[0][0] and caught[0][1] is ic.IdentifiabilityWarning
    assert list(fit.to_frame().loc["odd", ["se", "lower", "upper"]]) == [np.inf, 0, np.inf]
    assert "separation" in fit.summary() and fit.plot().lines
    if kind != "number":
        rest = ic.fit_regression(data._with(~odd), "z1", model)
        assert [fit.coef["z1"], fit.se["z1"]] == approx([*rest.coef, *rest.se], rel=1e-4)


@each_model
def test_collapse(data, model):
    extra = {"left": [-2, *data.left], "right": [-1, *data.right], "entry": [-2] + [0] * 240}
    study = data._with([0, *range(240)], **extra)
    with pytest.warns(ic.IdentifiabilityWarning, match="survived the time from -2 to -1, yet others enter"):
        fit = ic.fit_regression(study, "z1 + z3", model)
    assert fit.converged and "others enter later" in " ".join(fit.summary().split())
    if model == "hazards":
        rest, subject = ic.fit_regression(data, "z1 + z3"), {"z1": 1, "z3": 1}
        assert fit.to_frame().to_numpy() == approx(rest.to_frame().to_numpy(), rel=1e-5)
        assert fit.predict(subject).sf(-1) == 0
        assert fit.predict(subject, given=-1).sf(1) == approx(rest.predict(subject).sf(1))
        with pytest.raises(ValueError, match="`given` must be a time before"):
            fit.predict(subject, given=np.inf)
        with pytest.warns(ic.IdentifiabilityWarning, match="In the stratum with `site` = 0: Nobody"):
            ic.fit_regression(study, "z1", strata="site")


def test_odds_with_delayed_entry_find_the_higher_of_two_maxima():
    rows, x = ic.simulate.truncated(12, rng=72), np.linspace(-1.6, 1.6, 12)
    data = ic.IntervalData(rows.left, rows.right, entry=rows.entry, covariates={"x": x})
    with collected_warnings():
        odds = ic.fit_regression(data, "x", "odds")
        from_the_start = ic.fit_regression(data._with(entry=None), "x", "odds")
    assert odds.converged and odds.loglik > -9.1  # the usual start ends at -9.28
    assert "not proven global" in " ".join(odds.summary().split())
    assert "proven" not in from_the_start.summary()


@pytest.mark.parametrize("exact", [False, True])
def test_hazards_with_delayed_entry_are_proven_only_for_exact_times(exact):
    rows, x = ic.simulate.truncated(300, rng=1), np.arange(300) % 2
    left = np.where(exact & np.isfinite(rows.right), rows.right, rows.left)
    fit = ic.fit_regression(ic.IntervalData(left, rows.right, entry=rows.entry, covariates={"x": x}), "x")
    assert ("proven" in fit.summary()) != exact


def test_other_warnings(data):
    with pytest.warns(ic.ConvergenceWarning, match="Raise `max_iter`"):
        fit = ic.fit_regression(data, "z1 + z3", max_iter=1)
    assert not fit.converged and "NO, stopped after 1" in fit.summary()
    with pytest.raises(ValueError, match="has not converged"):
        fit.term_tests()
    with pytest.warns(ic.IdentifiabilityWarning, match="strata of `pair` average 2 subjects"):
        ic.fit_regression(data, "z3", strata="pair")
    with pytest.warns(ic.IdentifiabilityWarning, match="`site` makes 3 clusters, too few"):
        ic.fit_regression(data, "z1 + z2 + z3", cluster="site")
    text = changed(data, age=["unknown" if k % 10 == 0 else str(k % 10) for k in range(240)])
    with pytest.warns(ic.DataWarning, match="`age` holds text, such as 'unknown'"):
        ic.fit_regression(text, "age")
    with warnings.catch_warnings(action="error"):
        assert len(ic.fit_regression(text, "C(age)").coef) == 9


def test_simulator_refuses():
    for options in ({"model": "cox"}, {"coef": []}, {"coef": [np.nan]}):
        with pytest.raises(ValueError, match=next(iter(options))):
            ic.simulate.regression(10, **options)
