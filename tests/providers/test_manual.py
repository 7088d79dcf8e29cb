"""The planners that the manual shows."""

import json
import re

from app.domain.planners import PlannerBody
from tests.support.shared import ROOT


def test_each_example_is_valid_and_of_the_kind_that_its_section_says():
    page = (ROOT / "docs/providers.md").read_text()
    office, stapi, free = (
        PlannerBody.model_validate(json.loads(example))
        for example in re.findall(r"```json\n(.*?)```", page, re.DOTALL)
    )
    assert len(office.availability.weekly) == 2
    assert (stapi.takes_orders, stapi.finds_its_own) == (True, True)
    assert (free.is_systematic, free.report_within_s) == (True, 48 * 3600)
