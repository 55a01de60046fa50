"""Orders Datalog into steps, and says how each is run. The planner never rewrites a rule."""

from dyadsql.plan.planner import make_plan
from dyadsql.plan.steps import Derive, Fixpoint, Method, Plan, Step, Storage, Stream, Values
from dyadsql.plan.streaming import stream_answers

__all__ = [
    "Derive",
    "Fixpoint",
    "Method",
    "Plan",
    "Step",
    "Storage",
    "Stream",
    "Values",
    "make_plan",
    "stream_answers",
]
