"""`exactsubset verify`: recheck a proof from `fit --proof` against the table."""

from typing import Annotated

import typer

from exactsubset.api.progress import live_status
from exactsubset.cli.errors import BAD_INPUT, REJECTED
from exactsubset.cli.options import Data, Json, option
from exactsubset.cli.printing import notice, show, show_json
from exactsubset.report.text import printable
from exactsubset.runtime.imports import importing


def verify(
    proof: Annotated[str, typer.Argument(metavar="PROOF", help="A proof from fit --proof.")],
    data: Data,
    time_limit: Annotated[
        float, option("SECONDS", "Then give up; inf for no limit.", min=0)
    ] = 3600,
    as_json: Json = False,
) -> None:
    """Recheck a proof against the table, taking nothing on the solver's word.

    The exit status is 0 if it holds, 1 if it does not, and 2 for a file that is no proof.
    """
    with importing():
        from rich.text import Text

        from exactsubset.model.proofs import check_proof
        from exactsubset.proof.verdict import ProofError, Verdict
        from exactsubset.report.layouts import records, terminal

    try:
        with live_status("checking the proof") as status:
            checked = check_proof(
                proof,
                data,
                time_limit,
                lambda share: status.step(f"checking the proof: {share:.0%}"),
            )
    except ProofError as error:
        verdict, reason = error.verdict, str(error)
    else:
        verdict, reason = checked.outcome.verdict, checked.outcome.reason
    if verdict is Verdict.VALID:
        if as_json:
            show_json(records.proof_record(checked))
        else:
            show(*terminal.lay_out_proof(checked))
        return
    if verdict is Verdict.NOT_A_PROOF:
        notice(reason, "Error")
        raise typer.Exit(BAD_INPUT)
    if as_json:
        show_json({"version": 1, "valid": False, "verdict": verdict.value, "reason": reason})
    else:
        show(Text(printable(reason), style="bold red"))
    raise typer.Exit(REJECTED)
