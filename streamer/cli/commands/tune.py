"""`streamer tune`."""

import math
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import click
import structlog

from streamer.cli.event_files import check_outputs, open_events, warn_of_doubts
from streamer.cli.options.events import event_options
from streamer.cli.options.observe import log_options, start_logs
from streamer.cli.options.problem import load_problem, log_reading, problem_options
from streamer.cli.options.sections import SectionedCommand
from streamer.cli.options.settings import FILE, Settings, config_option, one_region, option
from streamer.formats.traces.diagnosis import diagnose
from streamer.formats.traces.trace import Trace
from streamer.model.errors import SetupError
from streamer.model.problem import Problem

if TYPE_CHECKING:
    from streamer.tune.search import Figure
    from streamer.tune.trial import Figures

_GOALS: "dict[str, Figure]" = {"want_open": "open_facilities", "want_distance": "mean_distance", "want_moves": "moves"}


@click.command(cls=SectionedCommand)
@click.argument("events", type=FILE)
@config_option
@option("--want-open", type=float, help="Find the cost at which this many facilities are open on average.")
@option("--want-distance", type=float, help="Find the cost at which this is the clients' mean distance.")
@option(
    "--want-moves",
    type=float,
    help="Find the profile with this many reconnections for each client-hour, or each event if they have no times.",
)
@option("--plot", type=FILE, help="Draw the trade-off in this image file. Needs the plot extra.")
@option("--jobs", type=click.IntRange(1), help="How many settings to try at once.  [default: one for each core]")
@problem_options
@event_options
@log_options
def tune(**given: Any) -> None:
    """Replay the EVENTS in a file (- for stdin) under several settings, and print what each leads to.

    Given a goal, it searches for the setting that meets it. The facilities need no cost yet.
    """
    settings = one_region(given)
    start_logs(settings)
    _check_goals(settings)
    problem = _load_even_without_costs(settings)
    check_outputs(settings, "plot")
    # Imported this late so that --help and mistakes do not wait for numba.
    from streamer.engine.warm_up import warm_up
    from streamer.observe.compiling import watching_compiler
    from streamer.observe.plot import check_plot_path
    from streamer.tune import report
    from streamer.tune.plot import draw_tradeoff
    from streamer.tune.search import Goal, guess_opening_cost, search, survey
    from streamer.tune.setting import Setting
    from streamer.tune.trials import Trials
    from streamer.tune.workload import load_workload

    if settings["plot"]:
        check_plot_path(settings["plot"])
    goals = [Goal(figure, settings[name]) for name, figure in _GOALS.items() if settings[name] is not None]
    with watching_compiler(), ExitStack() as files:
        trace = open_events(files, settings, problem, timed=True)
        warm_up(problem)
        log_reading(settings["region"], problem.facilities)
        workload = load_workload(trace, problem)
        warn_of_doubts(trace, workload.order)
        if not workload.events:
            raise SetupError(f"{settings['events']} has no events to tune on")
        trials = Trials(problem, workload, settings["jobs"])
        if _has_costs(problem):
            chosen = Setting("cost-scale", problem.cost_scale)
        elif settings["opening_cost"]:
            chosen = Setting("opening-cost", settings["opening_cost"])
        elif problem.max_open and not (settings["want_open"] or settings["want_distance"]):
            chosen = Setting("opening-cost", 0.0)  # The limit stands in for a cost.
        else:
            chosen = guess_opening_cost(trials)
        if goals:
            chosen = search(trials, chosen, goals)
        if not goals or settings["plot"]:
            survey(trials, chosen)
    figures = trials.figures(chosen)
    _check_trace(trace, workload.events, figures)
    click.echo("\n".join(report.table(trials.results, problem.tuning, chosen if goals else None)))
    if goals:
        click.echo("\n".join(["", *report.answer(chosen, figures, goals)]))
    if settings["plot"]:
        draw_tradeoff(settings["plot"], trials.results, problem.tuning, chosen)


def _check_goals(settings: Settings) -> None:
    for name in _GOALS:
        if settings[name] is not None and not 0 < settings[name] < math.inf:
            raise SetupError(f"--{name.replace('_', '-')} is {settings[name]:g}: give a number above 0")
    if settings["want_open"] and settings["want_distance"]:
        raise SetupError("--want-open and --want-distance both decide the facilities' cost: give one of them")
    if settings["want_moves"] and settings["algorithm"] != "local-search":
        raise SetupError(f"--want-moves chooses a profile, and {settings['algorithm']} has none: use local-search")


def _load_even_without_costs(settings: Settings) -> Problem:
    """A file with no column of costs gets a stand-in, which each trial replaces."""
    try:
        return load_problem(settings | {"explain": False})
    except SetupError as error:
        if settings["opening_cost"] is not None or "--opening-cost" not in str(error):
            raise
        problem = load_problem(settings | {"explain": False, "opening_cost": 1.0})
        if _has_costs(problem):  # Its blank cells are a mistake, which `run` would refuse too.
            raise
        return problem


def _has_costs(problem: Problem) -> bool:
    return problem.facilities.reading is not None and "cost" in problem.facilities.reading.used


def _check_trace(trace: Trace, events: int, figures: "Figures") -> None:
    if figures.rejected == events:
        raise SetupError(diagnose(trace, events, figures.first_rejection))
    if figures.rejected:
        advice = "events were rejected, and count for nothing: `streamer check` shows why"
        structlog.get_logger().warning(advice, rejected=figures.rejected, first_reason=figures.first_rejection)
    if not figures.served_weight:
        raise SetupError("no client was served, so there is nothing to tune: try the file with `streamer check`")
