"""What follows escalation: an expansion cohort, a test of response or a comparison of doses."""

from engine.designs.rules.second_stage.kinds import SecondStageRule

RULE = SecondStageRule
