"""Builds proofs of certain facts, in terms of the user's own rules.

Whatever the route, a certain fact turns up after finitely many rounds of the plain chase. So a proof runs that chase,
noting when each fact was found, and then walks back. A run that asks for no proof pays nothing.
"""

from dyadsql.proofs.proof import Proof
from dyadsql.proofs.prover import prove
from dyadsql.proofs.why_not import why_not

__all__ = ["Proof", "prove", "why_not"]
