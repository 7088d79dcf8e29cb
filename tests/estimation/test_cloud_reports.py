"""What a planner's reports teach of a region, beyond the places that it tried."""

import numpy as np

from app.estimation.cloud_reports import Attempts, Places, odds_ratios

DAYS, PLACES = 6, 30


def ratio_elsewhere(clouded_days):
    """The factor on the odds of cloud at a new place, after 30 other places were tried each day."""
    day, place = np.repeat(np.arange(DAYS), PLACES), np.arange(DAYS * PLACES)
    stated, region = np.full(len(day), 0.5), np.zeros_like(day)
    attempts = Attempts(stated, stated, 86_400.0 * day, 1.0 * (day < clouded_days), stated, stated)
    asked = Places(np.array([len(place)]), region[:1])
    return odds_ratios(attempts, stated, Places(place, region), place, asked, 0)[0]


def test_a_few_days_of_wide_cloud_do_not_make_a_region_cloudy_but_every_day_does():
    assert 1 <= ratio_elsewhere(4) < 1.3
    assert ratio_elsewhere(DAYS) > 2
