"""What checking a proof can conclude."""

from enum import StrEnum


class Verdict(StrEnum):
    """`cannot_verify` means that rounding or size got in the way, not that the claim is false."""

    VALID = "valid"
    REJECTED = "rejected"
    CANNOT_VERIFY = "cannot_verify"
    NOT_A_PROOF = "not_a_proof"


_OPENINGS = {
    Verdict.REJECTED: "Rejected",
    Verdict.CANNOT_VERIFY: "Cannot verify",
    Verdict.NOT_A_PROOF: "Not a proof",
}


class ProofError(ValueError):
    """Why a proof is not accepted. Its text is a full sentence."""

    def __init__(self, cause: str, verdict: Verdict = Verdict.REJECTED) -> None:
        super().__init__(cause, verdict)
        self.cause, self.verdict = cause, verdict

    def __str__(self) -> str:
        return f"{_OPENINGS[self.verdict]}: {self.cause}."


def require(condition: object, cause: str) -> None:
    if not condition:
        raise ProofError(cause)
