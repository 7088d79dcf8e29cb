"""Names that have changed within a module, by the module's present path."""

NAMES: dict[str, dict[str, str]] = {
    "app.allocation.groups": {"Search": "GroupSearch"},
    "app.domain.backlog": {"taste_of": "preferences_key_of"},
    "app.opportunities.scenes": {"Parties": "SharingRequests"},
    "app.planning.candidates": {
        "Stakes": "CandidateSends",
        "Outlook": "ClearSkyChances",
        "outlook_of": "clear_sky_chances",
    },
    "app.planning.paper": {
        "paper_stakes": "paper_candidates",
        "myopic_stakes": "myopic_candidates",
    },
    "app.planning.rounds": {"Settled": "ChosenSends", "Auction": "SendChooser"},
    "app.planning.urgent": {"urgent_stakes": "urgent_candidates"},
    "app.service.advice.rehearsal": {"Outcome": "RehearsedOutcome"},
    "app.service.advice.verdicts": {"Prospects": "FutureVerdicts"},
    "app.service.dispatch.expiry": {"pause_the_silent": "pause_silent_planners"},
    "app.service.dispatch.watch": {"Turn": "ClaimedWatch"},
    "app.service.fleet.quality": {"Tastes": "Preferences"},
    "app.service.group_commit": {"Batcher": "GroupCommit"},
    "app.service.iteration.child_process": {"run_apart": "run_in_child_process"},
    "app.service.iteration.run": {"APART_FROM_REQUESTS": "CHILD_PROCESS_FROM_REQUESTS"},
    "app.service.iteration.urgent": {"Hurrier": "UrgentPlanning"},
    "app.service.records.locked_requests": {"Docket": "LockedRequests"},
    "app.service.snapshot.build": {"Survey": "BuiltSnapshot", "survey": "build_snapshot"},
    "app.service.snapshot.free_passes": {"Promise": "FreePassValue"},
    "app.service.snapshot.odds": {"Reckoning": "RequestOdds", "reckon": "estimate_odds"},
    "app.service.snapshot.phases": {"Phasebook": "OpenPhases"},
    "app.service.snapshot.plan_input": {
        "Situation": "PlanInput",
        "situation_of": "read_plan_input",
    },
    "app.service.snapshot.rides": {"Ticket": "PossibleRide", "Boarding": "RideFinder"},
    "app.service.snapshot.search": {"Search": "SearchResult"},
    "app.service.snapshot.series_gaps": {"Spacing": "SeriesGaps"},
    "app.simulation.experiment": {"Outcome": "TrialResult"},
    "app.store.browsing": {"Search": "SearchFilter"},
    "app.store.watches": {"twins": "similar_orders"},
}
"""An old name, and the present one. One that is now in another module is `module:name`."""

MEMBERS: dict[str, dict[str, dict[str, str]]] = {
    "app.domain.assignments": {"Assignment": {"counts": "meets_request"}},
    "app.domain.backlog": {"Backlog": {"taste": "preferences_key"}},
    "app.opportunities.scenes": {"SharingRequests": {"taste": "preferences_key"}},
    "app.opportunities.tables": {"Targets": {"taste": "preferences_key"}},
    "app.planning.candidates": {"ClearSkyChances": {"ahead": "opportunities"}},
    "app.planning.rounds": {
        "SendChooser": {"outlook": "clear_sky", "stakes": "candidates", "settle": "choose"}
    },
    "app.service.access.idempotency": {"Repeatable": {"run_apart": "run_in_steps"}},
    "app.service.dispatch.watch": {"ClaimedWatch": {"unhurried": "next_poll_at"}},
    "app.service.snapshot.odds": {"RequestOdds": {"surveyed": "built"}},
    "app.service.snapshot.plan_input": {
        "PlanInput": {"boarding": "ride_finder", "surveyed": "built", "tickets": "new_rides"}
    },
    "app.service.snapshot.rides": {"RideFinder": {"tickets": "new_rides"}},
    "app.service.snapshot.search": {"SearchResult": {"phasebook": "open_phases"}},
}
"""By class, the old and present names of its fields and methods."""

ARGUMENTS: dict[str, dict[str, dict[str, str]]] = {
    "app.domain.assignments": {"Assignment.__init__": {"counts": "meets_request"}},
    "app.domain.backlog": {"Backlog.__init__": {"taste": "preferences_key"}},
    "app.opportunities.scenes": {
        "SharingRequests.__init__": {"taste": "preferences_key"},
        "SharingRequests.of": {"taste": "preferences_key"},
        "all_riders": {"parties": "sharers"},
        "candidate_riders": {"parties": "sharers"},
    },
    "app.opportunities.tables": {"Targets.__init__": {"taste": "preferences_key"}},
    "app.planning.candidates": {"ClearSkyChances.__init__": {"ahead": "opportunities"}},
    "app.planning.crowds": {
        "with_crowds": {"outlook": "clear_sky"},
        "most_likely": {"outlook": "clear_sky"},
    },
    "app.planning.links": {
        "chance_of": {"outlook": "clear_sky"},
        "with_riders": {"outlook": "clear_sky"},
    },
    "app.planning.lookahead": {"look_ahead": {"outlook": "clear_sky"}},
    "app.planning.paper": {
        "paper_candidates": {"outlook": "clear_sky"},
        "send_rows": {"outlook": "clear_sky"},
        "send_features": {"outlook": "clear_sky"},
    },
    "app.planning.rounds": {
        "SendChooser.__init__": {"outlook": "clear_sky", "stakes": "candidates"}
    },
    "app.planning.send_chances": {
        "in_order_of_sending": {"outlook": "clear_sky"},
        "send_chances": {"outlook": "clear_sky"},
    },
    "app.planning.shared_sky": {"Results.of": {"outlook": "clear_sky"}},
    "app.planning.urgent": {"urgent_candidates": {"outlook": "clear_sky"}},
    "app.service.advice.verdicts": {
        "no_opportunity": {"surveyed": "built"},
        "FutureVerdicts.__init__": {"reckoned": "estimate"},
    },
    "app.service.dispatch.catalogue_scenes": {"confirm": {"turn": "claim"}},
    "app.service.dispatch.provider_orders": {"Ordering.__init__": {"turn": "claim"}},
    "app.service.iteration.log": {"describe": {"situation": "plan_input"}},
    "app.service.iteration.publish": {
        "publish": {"situation": "plan_input"},
        "drafts_of": {"situation": "plan_input"},
    },
    "app.service.requests.parts": {"extend": {"docket": "locked"}},
    "app.service.requests.rewrite": {"Rewriting.__init__": {"docket": "locked"}},
    "app.service.snapshot.odds": {"RequestOdds.__init__": {"surveyed": "built"}},
    "app.service.snapshot.plan_input": {
        "PlanInput.__init__": {
            "surveyed": "built",
            "boarding": "ride_finder",
            "tickets": "new_rides",
        }
    },
    "app.service.snapshot.rides": {"RideFinder.possible_rides": {"surveyed": "built"}},
    "app.service.snapshot.search": {"SearchResult.__init__": {"phasebook": "open_phases"}},
}
"""By function or method, the old and present names of its arguments."""
