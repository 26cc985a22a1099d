"""The command line's tests between groups."""

import numpy as np
import pytest

import icnpmle as ic
from icnpmle.cli._commands import main

ROW = np.arange(120)
STUDY = ic.simulate.competing(120, causes=[0.5, 0.5], rng=1)._with(
    group=np.array(["low", "mid", "high"])[ROW % 3],
    covariates={"site": ROW % 2, "dose": ROW % 4 * 2.5, "id": ROW},
)


@pytest.fixture
def command(capsys, tmp_path):
    def call(line, data=STUDY):
        data.to_frame().to_csv(tmp_path / "study.csv", index=False)
        return main(["fit", str(tmp_path / "study.csv"), *line.split()]), *capsys.readouterr()

    return call


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "options"),
    [
        ("", {}),
        ("--strata site dose", {"strata": ["site", "dose"]}),
        ("--trend low mid high --strata site", {"trend": [3, 1, 2], "strata": "site"}),
        ("--trend low=-1 high=4 mid=0", {"trend": [4, -1, 0]}),
        ("--trend 4 -1 0", {"trend": [4, -1, 0]}),
    ],
)
def test_each_cause_is_compared_unless_they_are_pooled(command, line, options):
    status, out, err = command(line)
    assert (status, err, out.count("Log-rank")) == (0, "", 2)
    assert all(ic.logrank_test(STUDY, cause=k, **options).summary() in out for k in (1, 2))
    assert ic.logrank_test(STUDY, **options).summary() in command(f"{line} --estimator npmle")[1]


@pytest.mark.slow
def test_numbers_as_labels_are_their_own_trend_with_any_estimator(command):
    data = STUDY._with(group=ROW % 4 * 2.5, cause=None, covariates=None)
    assert ic.logrank_test(data, trend=True).summary() in command("--trend --estimator logconcave", data)[1]


def test_a_cause_that_cannot_be_compared_leaves_the_others(command):
    cause = np.where((np.flatnonzero(np.isfinite(STUDY.right))[0]) == ROW, 3, STUDY.cause)
    status, out, _ = command("--strata site", STUDY._with(cause=cause, covariates={"site": cause == 3}))
    assert (status, out.count("Log-rank")) == (0, 2) and "not compared for cause 3" in out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("--strata nowhere", 1, "nowhere"),
        ("--strata id", 1, "nothing to compare"),
        ("--strata site --no-group", 2, "--group"),
        ("--strata site --estimator npmle --given 0.5", 2, "--given"),
        ("--trend", 2, "rising order"),
        ("--trend --formula site", 2, "not an option of a regression"),
        ("--trend low medium high", 2, "'medium'"),
        ("--trend low low high", 2, "twice"),
        ("--trend low high", 1, "no score for the group 'mid'"),
        ("--trend 1 2", 1, "2 values for 3 groups"),
    ],
)
def test_refusals(command, line, status, message):
    found, out, err = command(line)
    assert (found, out) == (status, "") and message in err
