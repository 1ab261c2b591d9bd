"""A run's findings in words, for the terminal, the report and notebooks alike."""

import json
from typing import Any

from fem.case.quantities import axes_of, si_unit
from fem.case.schema import Case
from fem.limits.criteria import LIMITS, stated_limits
from fem.limits.fracture.gauges import FRACTURES
from fem.output.destruction import melt_lines, removal_lines
from fem.output.failure import flow_lines, fracture_lines
from fem.output.text import show, show_point
from fem.output.units import difference_of

Table = tuple[list[str], list[list[str]]]
_SINGULAR = "; beside a singular place, where it rises without bound"


def _where(case: Case, found: dict[str, Any]) -> str:
    when = "" if case.time.steady else f", t = {show(found['time'], 's', found.get('time_error') or None)}"
    layer = f"in {found['layer']}, " if "layer" in found else ""
    return (
        f"{layer}at {show_point(found['at'], case.body.coordinates)}{when}{_SINGULAR if found.get('singular') else ''}"
    )


def _percent(margin: dict[str, Any]) -> str:
    return show(100 * margin["utilisation"], "%", 100 * margin["error"])


def headlines(case: Case, summary: dict[str, Any]) -> list[tuple[str, str, str]]:
    """What an engineer asks first: (question, answer, detail)."""
    peaks = summary.get("extremes", summary["peaks"])  # a folder of version 1.0 has only the peaks

    def peak(label: str, name: str, unit: str) -> list[tuple[str, str, str]]:
        if not (own := peaks.get(name)):
            return []
        detail = "within its error of zero" if abs(own["value"]) <= own["error"] else _where(case, own)
        return [(label, show(own["value"], unit, own["error"]), detail)]

    lines = removal_lines(case, summary) + melt_lines(case, summary) + peak("Hottest point", "temperature", "K")
    stressed = [
        (layer[limit], limit)
        for layer in summary["margins"].values()
        for limit in ("tension", "compression")
        if layer[limit]
    ]
    if stressed:
        worst, limit = max(stressed, key=lambda item: item[0]["utilisation"])
        lines.append(("Worst stress", f"{_percent(worst)} of the strength", f"{limit} {_where(case, worst)}"))
    if edge := next((own for own in summary.get("edges", ()) if own["limit"]), None):
        share = show(100 * edge["utilisation"], "%", 100 * edge["utilisation_error"])
        detail = f"mean {edge['limit']} within {show(edge['length'], 'm')} of {edge['what']}, {_where(case, edge)}"
        lines.append(("Worst edge", f"{share} of the strength", detail))
    lines += peak("Largest tension", "principal_max", "Pa") + peak("Largest compression", "principal_min", "Pa")
    lift = peaks.get("lift")  # where the top face sinks, this is nothing, or lies far below it
    deep = lift and case.layers and lift["at"][-1] < -case.layers[0].thickness / 20
    lifted = lift and lift["value"] > lift["error"] and not deep
    lines += peak("Largest lift", "lift", "m") if lifted else peak("Largest displacement", "displacement", "m")
    for name, unit, detail in ("curvature", "1/m", "of the plate"), ("bow", "m", "of the middle over the rim"):
        known = [own for own in summary.get(name) or () if own is not None]
        if (
            known
            and abs(largest := max(known, key=abs)) > summary[f"{name}_error"][frame := summary[name].index(largest)]
        ):
            when = "" if case.time.steady else f", in the frame at t = {show(summary['times'][frame], 's')}"
            shape = "convex" if largest > 0 else "concave"
            lines.append(
                (
                    name.title(),
                    show(largest, unit, summary[f"{name}_error"][frame]),
                    f"{detail}; the top is {shape}{when}",
                )
            )
    lines += flow_lines(case, summary) + fracture_lines(case, summary)
    if first := summary["first_limit"]:
        lines.append(("First limit", first["limit"], _where(case, first)))
    elif margins := [
        layer[limit] for layer in summary["margins"].values() for limit in (*LIMITS, *FRACTURES) if layer.get(limit)
    ]:
        if any(own["utilisation"] + own["error"] >= 1 for own in margins):
            lines.append(("First limit", "may be reached", "one lies within the stated error"))
        else:
            lines.append(
                (
                    "First limit",
                    "none is reached",
                    "of those that the materials state" + ", away from the edges" * bool(summary["singular_places"]),
                )
            )
    for name, cooling in summary["boiling"].items():
        if cooling["crisis"]:
            lines.append(("Boiling crisis", "burn-out", f"on {name}, {_where(case, cooling['crisis'])}"))
        else:
            detail = f"on {name}: {show(cooling['peak_flux'], 'W/m^2')} of {show(cooling['critical_flux'], 'W/m^2')}"
            lines.append(("Boiling crisis", f"{100 * cooling['margin']:.0f} % margin", detail))
    if "cross_check" in summary:
        lines.append(("Second solver", *_cross_check_verdict(summary["cross_check"])))
    return lines


def _cross_check_verdict(check: dict[str, Any]) -> tuple[str, str]:
    if check["failure"]:
        return "could not finish", check["failure"]
    relative = max(own["relative"] for own in check["differences"].values())
    detail = f"at {check['points']} points; they differ by up to {show(100 * relative, '%', digits=2)} of the fields"
    return (
        "DISAGREES" if not check["agrees"] else "agrees" if check["conclusive"] else "agrees, but only roughly"
    ), detail


def cross_check_warnings(case: Case, check: dict[str, Any]) -> list[str]:
    if check["failure"]:
        return [f"The second solver could not finish, so this result is not cross-checked: {check['failure']}."]
    warnings = [
        f"The second solver disagrees in {own['quantity']} {_where(case, own)}: it gives "
        f"{show(own['reference'], si_unit(own['quantity']), own['reference_error'])} against "
        f"{show(own['value'], si_unit(own['quantity']), own['error'])}. One of the two is wrong; do not rely on this "
        "result, and try a lower [accuracy] tolerance."
        for own in check["differences"].values()
        if not own["agrees"]
    ]
    if not check["conclusive"]:
        own = max(each["reference_relative"] for each in check["differences"].values())
        mend = "smoother loads or a stouter body" if case.time.steady else "a later first frame or smoother loads"
        mend = mend if case.layers else "a mesh that is finer under the loads"
        warnings.append(
            f"The second solver's own error is {own:.0%} of the fields, so it can show gross faults only; it does "
            f"better with {mend}."
        )
    return warnings


def cross_check_table(case: Case, summary: dict[str, Any]) -> Table:
    """Both solvers: at the peaks, at the probes in the last frame, and where they are furthest from agreeing."""
    check = summary.get("cross_check", {})

    def row(name: str, quantity: str, *numbers: float) -> list[str]:
        unit = si_unit(quantity)
        pairs = show(numbers[0], unit, numbers[1]), show(numbers[2], unit, numbers[3])
        return [quantity, name, *pairs, show(numbers[2] - numbers[0], difference_of(unit), digits=2)]

    def placed(title: str, own: dict[str, Any]) -> list[str]:
        numbers = (own[key] for key in ("value", "error", "reference", "reference_error"))
        return row(f"{title} {_where(case, own)}", own["quantity"], *numbers)

    rows = [placed("peak", own) for own in check.get("peaks", {}).values()]
    sources = summary["probes"], summary["errors"], check.get("probes"), check.get("errors")
    rows += [
        row(f"probe {name}" + mark, quantity, *(own[name][quantity][-1] for own in sources))
        for name in check.get("probes", ())
        for quantity in _shown_at_probes(case)
        for mark in [" (singular, not compared)" * (name in check["singular_probes"] and si_unit(quantity) == "Pa")]
    ]
    rows += [
        placed("closest call" if own["agrees"] else "DISAGREES", own) for own in check.get("differences", {}).values()
    ]
    return ["Cross-check", "where", "this solver", "second solver", "difference"], rows


def _shown_at_probes(case: Case) -> tuple[str, ...]:
    return "temperature", "displacement_" + "xyz"[axes_of(case.body.coordinates)[-1]], "von_mises"


def accuracy_line(summary: dict[str, Any]) -> str:
    accuracy, asked = summary["accuracy"], summary["case"].get("accuracy", {})
    scope = f" in {' and '.join(asked['fields'])}" if "fields" in asked else ""
    scope += " at the probes" * (asked.get("where") == "probes")
    return (
        f"Tolerance {accuracy['tolerance']:g} {'met' if accuracy['met'] else 'NOT met'}{scope} (reached "
        f"{accuracy['reached']:.1e}); "
        f"{summary['unknowns']:,} unknowns; solved in {summary['seconds']['solve']:.2g} s"
    )


def _unlisted(case: Case, region: int, limit: str) -> str:
    if (region, limit) in stated_limits(case):
        return "none found"
    return "yields" if limit == "compression" and case.parts[region].yields else "not stated"


def margin_table(case: Case, summary: dict[str, Any]) -> Table:
    rows = [
        [
            name,
            *(
                _percent(layer[limit]) + " (singular)" * layer[limit]["singular"]
                if layer[limit]
                else _unlisted(case, case.part_index(name), limit)
                for limit in LIMITS
            ),
            f"{layer['first']['limit']} {_where(case, layer['first'])}" if layer["first"] else "none",
        ]
        for name, layer in summary["margins"].items()
        if any(layer.values())
    ]
    return ["Share of the limit used", *LIMITS, "first limit"], rows


def interface_table(case: Case, summary: dict[str, Any]) -> Table:
    """The largest over the frames, where any is beyond its error."""
    rows = []
    for name, own in summary["interfaces"].items():
        pairs = (
            [each for each in zip(own[way], own[f"{way}_error"]) if None not in each] for way in ("normal", "shear")
        )
        found = [max(known) for known in pairs if known]
        if any(abs(value) > error + 1 for value, error in found):
            rows.append([name, *(show(value, "Pa", error) for value, error in found)])
    return ["Interface below", "largest normal traction in the frames", "largest shear traction"], rows


def edge_table(case: Case, summary: dict[str, Any]) -> Table:
    """The worst first."""
    rows = [
        [
            f"{own['what']}, {_where(case, own)}",
            show(own["length"], "m"),
            *(show(own[name], "Pa", own["error"]) for name in ("principal_max", "principal_min")),
            f"{show(100 * own['utilisation'], '%', 100 * own['utilisation_error'])} in {own['limit']}"
            if own["limit"]
            else "not stated",
        ]
        for own in summary.get("edges", ())
    ]
    return ["Singular place", "mean within", "principal_max", "principal_min", "share of the strength"], rows


def superposition_table(case: Case, summary: dict[str, Any]) -> Table:
    """At the probes in the last frame."""
    sources = [summary, summary["superposition"]]
    rows = [
        [
            name,
            quantity,
            *(
                show(own["probes"][name][quantity][-1], si_unit(quantity), own["errors"][name][quantity][-1])
                for own in sources
            ),
        ]
        for name in summary["probes"]
        for quantity in _shown_at_probes(case)
    ]
    return ["Probe", "", "with the holes' echoes", "sum of single heaters"], rows


def probe_table(case: Case, summary: dict[str, Any]) -> Table:
    """At the last frame."""
    shown = _shown_at_probes(case)
    rows = [
        [
            name,
            *(
                show(values[quantity][-1], si_unit(quantity), summary["errors"][name][quantity][-1])
                for quantity in shown
            ),
        ]
        for name, values in summary["probes"].items()
    ]
    return ["Probe" if case.time.steady else f"Probe at t = {show(summary['times'][-1], 's')}", *shown], rows


def expectation_unit(row: dict[str, Any]) -> str:
    """A value of the summary is in SI, but its path does not say in which unit."""
    return si_unit(row["quantity"]) if row["quantity"] else ""


def expectation_name(row: dict[str, Any]) -> str:
    if row.get("path"):
        return str(row["path"])
    name = row["probe"] + (f" - {row['minus']}" if row["minus"] else "")
    return f"{row['quantity']} at {name}" + (f", t = {show(row['time'], 's')}" if row["time"] else "")


def expectation_row(row: dict[str, Any]) -> list[str]:
    verdict = "pass" if row["passed"] else "FAIL"
    if isinstance(row["expected"], bool):
        return [expectation_name(row), *(json.dumps(row[key]) for key in ("expected", "result")), "", verdict]
    unit = expectation_unit(row)
    size = max(abs(row["expected"]), row["within"])
    missed = None if row["result"] is None else row["result"] - row["expected"]
    return [
        expectation_name(row),
        show(row["expected"], unit, size=size, digits=7),
        show(row["result"], unit, row["error"], size, 7),
        " of ".join(show(own, difference_of(unit), size=size, digits=2) for own in (missed, row["within"])),
        verdict,
    ]


EXPECTATION_HEADER = ["Expectation", "reference", "result", "difference, of that allowed", ""]
