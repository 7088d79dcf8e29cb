import numpy as np
import pytest
from scipy.special import expit, log_expit

from app.domain.errors import Invalid
from app.estimation.calibration import reliability
from app.estimation.estimators import DEFAULT_PRIORS, Rows, learn, outcome_features
from app.estimation.logistic import Gaussian, fit
from app.estimation.priors import DEFAULT_VARIANCE, Statements, conflicting, prior_from


def statements(*lines):
    """Each line is features, probability, low, high and confidence."""
    return Statements(*(np.array(column, dtype=float) for column in zip(*lines, strict=True)))


WORKED = statements(([1, 0], 0.8, 0.6, 0.9, 0.9), ([1, 1], 0.4, 0.2, 0.6, 0.8))


def test_beliefs_give_the_worked_prior():
    prior = prior_from(WORKED)
    assert prior.mean == pytest.approx([1.386294, -1.791759], abs=1e-6)
    assert prior.covariance == pytest.approx(np.diag([0.355576, 0.230177]), abs=1e-6)
    assert conflicting(WORKED, prior) == []


def test_a_feature_that_no_statement_uses_keeps_the_default():
    prior = prior_from(statements(([1, 0], 0.8, 0.6, 0.9, 0.9)))
    assert prior.mean == pytest.approx([np.log(4), 0])
    assert prior.covariance[1, 1] == DEFAULT_VARIANCE


def test_statements_that_disagree_are_named():
    both = statements(([1], 0.9, 0.8, 0.95, 0.9), ([1], 0.3, 0.1, 0.7, 0.9))
    assert conflicting(both, prior_from(both)) == [0]


def test_a_statement_too_vague_for_any_prior_is_refused():
    with pytest.raises(Invalid, match="narrow the widest"):
        prior_from(statements(([1], 0.5, 0.001, 0.999, 0.01)))


def test_rows_give_the_worked_posterior():
    features = np.repeat([[1.0, 0], [1, 1]], 5, axis=0)
    labels = np.array([1, 1, 0, 0, 0, 1, 1, 1, 1, 0], dtype=bool)
    posterior = fit(prior_from(WORKED), features, labels, np.ones(10))
    assert posterior.mean == pytest.approx([1.290398, -1.411650], abs=1e-6)
    covariance = np.array([[0.216151, -0.048158], [-0.048158, 0.189624]])
    assert posterior.covariance == pytest.approx(covariance, abs=2e-6)
    assert posterior.probability(features[[0, 5]]) == pytest.approx([0.7842, 0.4697], abs=1e-4)


def test_laplace_agrees_with_importance_sampling():
    random = np.random.default_rng(0)
    features = outcome_features(random.random(80), 612 * random.random(80), random.random(80))
    labels = random.random(80) < expit(features @ [0.4, -1.5, -1, 0.5])
    prior = DEFAULT_PRIORS.accept
    draws = random.multivariate_normal(prior.mean, prior.covariance, 100_000)
    weights = np.exp(log_expit(draws @ features.T * np.where(labels, 1, -1)).sum(axis=1))
    mean = np.average(draws, axis=0, weights=weights)
    spread = np.sqrt(np.average((draws - mean) ** 2, axis=0, weights=weights))

    posterior = fit(prior, features, labels, np.ones(80))
    assert posterior.probability(features) == pytest.approx(expit(features @ mean), abs=0.02)
    assert np.sqrt(np.diag(posterior.covariance)) == pytest.approx(spread, rel=0.06)


@pytest.mark.parametrize("start", [None, np.array([30.0, -30])])
def test_rows_that_separate_perfectly_give_the_mode_from_any_start(start):
    features, labels = np.array([[1.0, -0.5], [1, 0.5]]), np.array([False, True])
    mode = fit(Gaussian.independent([0, 0], 100), features, labels, np.full(2, 1e4), start).mean
    slope = 1e4 * features.T @ (labels - expit(features @ mode)) - mode / 100
    assert slope == pytest.approx([0, 0], abs=1e-6)


def test_no_rows_leave_the_prior():
    rows = Rows(np.zeros((0, 4)), np.zeros(0, dtype=bool), np.zeros(0))
    posterior = learn(DEFAULT_PRIORS.complete, rows, 0, 100)
    assert posterior.mean == pytest.approx(DEFAULT_PRIORS.complete.mean)
    assert posterior.covariance == pytest.approx(DEFAULT_PRIORS.complete.covariance)
    assert posterior.weight == 0


def test_rows_two_half_lives_old_count_a_quarter():
    features = np.tile([1.0, 0, 0, 0], (4000, 1))
    recent = np.arange(4000) < 2000
    posterior = learn(DEFAULT_PRIORS.accept, Rows(features, recent, 200.0 * recent), 200, 100)
    assert posterior.weight == pytest.approx(2500)
    assert posterior.probability(features[0]) == pytest.approx(0.8, abs=1e-3)


def test_reliability_of_a_case_worked_by_hand():
    found = reliability(np.array([0, 0.25, 0.25, 1]), np.array([False, True, False, True]))
    assert (found.count, found.base_rate_brier) == (4, 0.25)
    assert found.brier == pytest.approx((0.75**2 + 0.25**2) / 4)
    assert found.calibration_error == pytest.approx(0.125)
    assert [(b.low, b.high, b.count, b.predicted, b.observed) for b in found.bins] == [
        (0, 0.1, 1, 0, 0),
        (0.2, 0.3, 2, 0.25, 0.5),
        (0.9, 1, 1, 1, 1),
    ]
    assert reliability(np.zeros(0), np.zeros(0, dtype=bool)).bins == []
