"""`ssca-gym control`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from ssca_agents.online.agent import OnlineAgent
from ssca_bench.control.loop import Checkpoints, serve, start_or_resume
from ssca_bench.control.report_controller import controller_for
from ssca_bench.control.window_controller import WindowController
from ssca_bench.flags.agent import AgentFlags
from ssca_bench.flags.feedback import FeedbackFlags
from ssca_bench.inputs import NetworkFlags, ScenarioName, expand_flags


@expand_flags
def command(
    scenario: ScenarioName = None,
    *,
    links: Annotated[
        int | None,
        typer.Option(min=1, metavar="K", help="The number of links or users, if nothing else tells it."),
    ] = None,
    checkpoint: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Save the agent here, and resume from here if it exists."),
    ] = None,
    checkpoint_every: Annotated[int, typer.Option(min=1, metavar="N", help="Save after N samples.")] = 1000,
    checkpoint_seconds: Annotated[
        float, typer.Option(min=0, metavar="S", help="Also save at the first sample S seconds after a save.")
    ] = 10.0,
    reference_dbm: Annotated[
        str | None,
        typer.Option(
            metavar="DBM[,DBM...]",
            help="For reports: the power of the signal that the users measure; one, or one a cell.",
        ),
    ] = None,
    choice: AgentFlags,
    feedback: FeedbackFlags,
    network: NetworkFlags,
) -> None:
    """Answer each JSON gain matrix on standard input with a JSON line of powers and status.

    A line holds linear power gains with a row for each receiver (with subbands,
    a list of such matrices), or an object with any of the keys gains, min_rate,
    max_power and id. A bad line gets the last good powers and an error. With
    traffic, gains come with the keys backlog and arrivals, in nats for each user.

    With --cell-names, a line holds users' reports in dBm instead, as in
    {"reports": [{"A": -71, "B": -85}]}, and the answer names the cells too.

    With --agent feedback-ssca or --guard, {"rates": [1.2, null, 0.4]} gives the
    users' measured rates under the last powers, and gets the next ones to send.
    """
    answers = sys.stdout
    with redirect_stdout(sys.stderr):  # a print in a user's goal must not pass for an answer
        running = start_or_resume(scenario, network, links, choice, feedback, checkpoint)
        controller = controller_for(running, reference_dbm)
        saved: OnlineAgent | WindowController = running
        if prober := feedback.prober(running, checkpoint):
            controller = saved = WindowController(controller, prober)
        serve(controller, Checkpoints(saved, checkpoint, checkpoint_every, checkpoint_seconds), answers)
