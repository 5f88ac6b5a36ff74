"""`ssca-gym solve`."""

import math
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from ssca_agents.online.checkpoint import read_checkpoint
from ssca_bench.flags.agent import FEEDBACK, AgentFlags
from ssca_bench.inputs import NetworkFlags, ScenarioName, TraceFile, TraceFlags, expand_flags, load_inputs
from ssca_bench.solving.json_output import to_json
from ssca_bench.solving.printing import print_solution
from ssca_bench.solving.solution import solve
from ssca_gym.goals.storable import require_storable
from ssca_gym.support.files import writable_target


def _check_target(path: Path) -> None:
    """Only an older checkpoint may be replaced."""
    if writable_target(path).exists():
        try:
            read_checkpoint(path)
        except ValueError as error:
            raise FileExistsError(
                f"{path} exists and is no checkpoint of this version. Give --save another name."
            ) from error


@expand_flags
def command(
    scenario: ScenarioName = None,
    *,
    file: TraceFile = None,
    samples: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="How many slots to learn from; 10,000 by default.")
    ] = None,
    passes: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="N", help="How often to play a trace; by default, to 10,000 slots or more."
        ),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Picks the fading, or a trace's order.")] = 0,
    tolerance: Annotated[
        float,
        typer.Option(
            metavar="NATS",
            help="The most that a rate may be short in a feasible result. As in compare, no limit may be "
            "missed by over a tenth of it either, a share that scales with this.",
        ),
    ] = 0.05,
    plot: Annotated[
        Path | None, typer.Option(metavar="IMAGE", help="Draw the result: a .png, .pdf or .svg.")
    ] = None,
    save: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the agent, for load() or control --checkpoint.")
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print one JSON object, not a table.")] = False,
    choice: AgentFlags,
    network: NetworkFlags,
    trace: TraceFlags,
) -> None:
    """Find the powers for a scenario, a trace or a site survey, with their rates, slack and status."""
    if not 0 < tolerance < math.inf:
        raise ValueError(f"--tolerance is {tolerance}; give a rate in nats above 0, such as 0.05.")
    if choice.name == FEEDBACK:
        raise ValueError(
            f"{FEEDBACK} learns from measured rates, not from a channel. Use control or compare."
        )
    if samples is not None and passes is not None:
        raise ValueError("--samples and --passes are both given. Keep one.")
    if save is not None:
        _check_target(save)
    if plot is not None:
        from ssca_bench.inspection.plot import image_format

        image_format(plot)
        writable_target(plot)
    output = sys.stdout
    with redirect_stdout(sys.stderr if json else output):  # a print in a user's goal must not spoil the JSON
        chosen = load_inputs(scenario, file, trace, network)
        if save is not None:
            require_storable(chosen.network)
        solution = solve(chosen, choice, samples=samples, passes=passes, seed=seed, tolerance=tolerance)
        try:
            if json:
                print(to_json(solution), file=output)
            else:
                print_solution(solution, in_dbm=network.max_power_dbm is not None)
        finally:  # also where the reader of the output has gone
            if save is not None:
                solution.agent.save(save)
            if plot is not None:
                from ssca_bench.solving.picture import plot_solution

                plot_solution(solution, plot)
