import re

import model_choice
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import LAWS, STEP, TWO_PI, arc, hourly_winds, reference, rounded, two_winds

import circjax
from circjax import Record
from circjax.analysis.fits import estimate_of

SIZES = range(1, 5)
BOOKS = reference("textbooks")


def textbook(name):
    return np.radians(BOOKS[name]["degrees"]).repeat(BOOKS[name].get("counts", 1))


def directions(comparison):
    return np.array([peak.direction_deg for peak in comparison.prevailing])


@pytest.mark.parametrize("name", model_choice.RECORDS)
def test_the_best_model_predicts_other_years(station_files, name):
    found = list(model_choice.years_held_out(station_files, name))
    assert np.mean([losses[result.best.name] for result, losses in found]) < 3
    for result, _ in found:
        assert result.best.family != "uniform" and len(result.prevailing) <= 3
        assert name != "Chicago" or model_choice.has_chicago_winds(result)
        assert name != "Chicago" or not result.best.at_bound


def test_the_ranking_shows_the_score_that_decided():
    theta = hourly_winds(np.random.default_rng(0), LAWS[1])
    result = circjax.compare(theta, SIZES, [2])
    found, scores = result.to_dict(), [result.scores[fit.name] for fit in result.ranking]
    assert found["ranked_by"] == "cross_validation" and found["best"]["score"] == scores[0].value
    assert np.all(np.diff([s.value for s in scores if not s.passed_over]) < 1e-3)
    assert scores[0].standard_error == 0 < scores[-1].standard_error

    # The same folds, refitted from scratch through the public functions.
    blocks = np.split(
        theta, np.cumsum(estimate_of(result.best).sample.blocks.sum(1)[:-1]).astype(int)
    )
    total = 0
    for fold in range(6):
        rest = np.concatenate([part for i, part in enumerate(blocks) if i % 6 != fold])
        fit, held = circjax.fit_mixture(rest, 2), np.concatenate(blocks[fold::6])
        total += np.log((fit.cdf(held + STEP / 2) - fit.cdf(held - STEP / 2)) / STEP).sum()
    assert result.scores["mixture 2"].value == pytest.approx(total - 5, abs=0.05)

    plain = circjax.compare(theta, SIZES, [2], independent=True)
    assert plain.to_dict()["ranked_by"] == "bic" and plain.best is plain.best_independent
    assert plain.scores["uniform"].standard_error < result.scores["uniform"].standard_error


@pytest.mark.slow
def test_prevailing_winds_of_known_laws():
    rng = np.random.default_rng(1)
    for _ in range(4):
        one = circjax.compare(hourly_winds(rng, LAWS[0]), SIZES, [2])
        assert directions(one) == pytest.approx([250], abs=20)
    theta = hourly_winds(rng, LAWS[1], step=0)
    two = circjax.compare(theta, SIZES, ())
    assert directions(two) == pytest.approx([40, 230], abs=8)
    for peak, listed in zip(two.prevailing, two.to_dict()["prevailing"], strict=True):
        assert peak.share == pytest.approx(np.mean(arc(theta, peak.direction) < np.pi / 4))
        assert listed.keys() == {"direction_deg", "share", "support", "interval_deg"}
        assert peak.support > 0.99
    flat = [circjax.compare(hourly_winds(rng), [2], [2]) for _ in range(8)]
    assert sum("No direction prevails" in str(result) for result in flat) >= 7
    for text in (str(one), str(one.model("von_mises"))):
        assert "100.0%" not in text and "of the time" not in text
    assert str(one).index("prevailing direction") < str(one).index("score")


@pytest.mark.parametrize("hours", [24, 72, 744])
@pytest.mark.parametrize("timed", [True, False])
def test_a_short_record_is_described_as_it_is(hours, timed):
    year = circjax.datasets.sand_point()
    for start in range(0, 7000, 1500):
        rows = slice(start, start + hours)
        record = Record.from_angles(
            year.angles[rows], year.times[rows] if timed else None, None, STEP
        )
        result = circjax.compare(record, [1, 2], [2])
        if timed or result.dependence.effective_rows < min(hours, 30):
            advice = "stand for a climate" if timed else "generalise.*take them as independent"
            assert re.search(f"too short to {advice}", str(result))
        if circjax.describe(record).resultant > 0.4:
            assert result.best.family != "uniform" and result.prevailing
    assert "too short" not in str(circjax.compare(year, [1], ()))


@pytest.mark.parametrize("turn", [3, 5, 137.31])
def test_turning_the_data_turns_the_fit_and_changes_nothing_else(turn):
    year = circjax.datasets.sand_point()
    first, second = (
        circjax.compare(Record.from_angles(year.angles + np.radians(t), year.times), orders=[2, 4])
        for t in (0, turn)
    )
    data = second.to_dict()["data"]
    assert (data["resolution_deg"], data["offset_deg"]) == (10, pytest.approx(turn % 10))
    assert second.best.name == first.best.name
    for ours, theirs in zip(first.models, second.models, strict=True):
        assert ours.loglik == pytest.approx(theirs.loglik, abs=1e-4)
        assert first.scores[ours.name][:2] == pytest.approx(second.scores[ours.name][:2], abs=0.01)
    assert_allclose((directions(first) + turn) % 360, directions(second), atol=1e-6)
    assert_allclose(
        [p[1:] for p in first.prevailing], [p[1:] for p in second.prevailing], atol=1e-6
    )
    tests = [circjax.watson_test(result.model("mixture", 3)) for result in (first, second)]
    assert tests[0].p_value == pytest.approx(tests[1].p_value, abs=0.01)


def test_textbook_samples():
    mallards, turtles = (circjax.compare(textbook(name)) for name in ("mallards", "turtles"))
    assert [mallards.data.to_dict()[k] for k in ("resolution_deg", "offset_deg")] == [20, 10]
    assert [np.degrees(m.direction) for m in mallards.best.modes] == pytest.approx([312], abs=3)
    assert directions(mallards) == pytest.approx([312], abs=3)
    assert len(turtles.best.modes) == 2 and directions(turtles) == pytest.approx([62, 242], abs=4)


@pytest.mark.slow
def test_small_von_mises_samples_have_one_mode():
    assert model_choice.several_modes(15, 25) <= 0.08


def test_a_collapsed_component_is_not_best():
    rng = np.random.default_rng(2)
    pair = circjax.compare(np.r_[rng.vonmises(0, 20, 13), 3, 3.01])
    assert pair.best_independent.size == 2 and len(pair.best.modes) == 1
    assert "few rows" in pair.scores["mixture 2"].passed_over and "Passed over" in str(pair)

    theta = rounded(rng.vonmises(0, 2, 200))
    favoured = circjax.compare(rng.permutation(np.r_[theta, np.full(25, 9 * STEP)]), SIZES, [2])
    assert favoured.best_independent.at_bound and not favoured.best.at_bound
    assert "favoured reading" in favoured.scores["mixture 2"].passed_over

    # A narrow peak that many rows bear out is no accident.
    real = circjax.compare(two_winds(rng, 250, kappas=(2, 1e4), weight=0.8) % TWO_PI, SIZES, ())
    assert real.best.name == "mixture 2"
