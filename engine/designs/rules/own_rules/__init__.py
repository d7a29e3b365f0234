"""A protocol's own rules, for any design: conditions, what they do, and their words."""

from engine.designs.rules.own_rules.steps import OwnRules

RULE = OwnRules
