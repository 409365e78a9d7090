"""What `tune` prints."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence

from streamer.model.problem import Profile, Tuning
from streamer.tune.search import TOLERANCE, Goal
from streamer.tune.setting import Setting
from streamer.tune.trial import Figures


def table(results: Mapping[Setting, Figures], tuning: Tuning, chosen: Setting | None) -> Iterator[str]:
    """A line for each setting, cheapest facilities first. The chosen one has a star."""
    has_unserved = any(figures.unserved_share for figures in results.values())
    rows = []
    for setting, figures in sorted(results.items(), key=lambda item: (item[0].cost, -item[1].moves)):
        row = {
            "": "*" if setting == chosen else "",
            setting.cost_option: exact(setting.cost),
            "profile": profile_name(setting, tuning),
            "open": short(figures.open_facilities),
            "mean distance": short(figures.mean_distance),
            "p95 distance": short(figures.p95_distance),
            "cost": short(figures.cost),
            "moves/event": short(figures.moves_per_event),
        }
        if figures.moves_per_client_hour is not None:
            row["moves/client-hour"] = short(figures.moves_per_client_hour)
        if has_unserved:
            row["unserved"] = f"{figures.unserved_share:.1%}"
        rows.append(row)
    widths = {name: max(len(name), *(len(row[name]) for row in rows)) for name in rows[0]}
    for row in [{name: name for name in widths}, *rows]:
        yield "  ".join(row[name].rjust(width) for name, width in widths.items() if width)


def answer(setting: Setting, figures: Figures, goals: Sequence[Goal]) -> Iterator[str]:
    """How near each goal came, and the setting as flags and as config lines."""
    unit = "event" if figures.moves_per_client_hour is None else "client-hour"
    names = {"open_facilities": "open facilities", "mean_distance": "mean distance", "moves": f"moves/{unit}"}
    for goal in goals:
        verdict = "met, with" if goal.is_met(figures) else "cannot be met; the nearest found is"
        yield f"{names[goal.figure]} {exact(goal.value)}: {verdict} {short(goal.reached(figures))}"
        wanted = max(1, round(goal.value))
        if goal.figure == "open_facilities" and goal.is_met(figures) and figures.most_open > wanted * (1 + TOLERANCE):
            yield f"  That is a mean over the whole file, and at times {figures.most_open:,} were open."
            yield f"  To have no more than {wanted:,} at any time, give --max-open {wanted} in place of this setting."
    options = setting.options()
    texts = {name: json.dumps(value) if isinstance(value, str) else exact(value) for name, value in options.items()}
    yield from ("", "As flags:", "  " + " ".join(f"--{name} {text}" for name, text in texts.items()))
    yield "As config lines:"
    yield from (f"  {name} = {text}" for name, text in texts.items())


def profile_name(setting: Setting, tuning: Tuning) -> str:
    if isinstance(setting.profile, Profile):
        return "a={:g} b={:g} p={:g}".format(*setting.profile)
    if setting.profile or tuning.algorithm != "local-search":
        return setting.profile or tuning.algorithm
    is_plain = (tuning.open_charge, tuning.close_credit, tuning.move_penalty) == (None, None, None)
    return tuning.profile if is_plain else "as given"


def exact(number: float) -> str:
    return f"{number:.12g}"


def short(number: float) -> str:
    """To three digits, or to the unit."""
    if not 1e-5 <= number < 1e12:
        return f"{number:.3g}"
    return f"{number:,.{max(0, 2 - math.floor(math.log10(number)))}f}"
