"""Orders Datalog into steps: what to compute, in which order, and where to loop."""

from dyadsql.plan.planner import make_plan
from dyadsql.plan.steps import Derive, Fixpoint, Plan, Step, Stream, Values
from dyadsql.plan.streams import stream_answers

__all__ = ["Derive", "Fixpoint", "Plan", "Step", "Stream", "Values", "make_plan", "stream_answers"]
