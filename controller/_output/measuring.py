"""A refinement and a room's echoes, in words."""

from .._client.wire import Plain
from .certificate import result_lines
from .text import labelled, listed, table


def refinement_lines(found: Plain) -> list[str]:
    """The deployment, and then each round's level. A repeated request gives the deployment alone."""
    if "rounds" not in found:
        return result_lines(found)
    names = ["before", *(f"round {number}" for number in range(1, len(found["rounds"]))), "measured afresh"]
    # With no correction, the first measurement is the last.
    rounds = found["rounds"] + ([found["final"]] if found["rounds"][1:] else [])
    rows = (
        [name, each["sidelobe_db"], each["certified_db"], each["elements_changed"]]
        for name, each in zip(names, rounds, strict=False)
    )
    return [
        *result_lines(found),
        "",
        *table(["", "sidelobes (dB)", "certified (dB)", "elements changed"], rows),
    ]


def refined_table_lines(found: Plain) -> list[str]:
    """Each beam's level before and after."""
    beams = [beam for beam in found["beams"] if "rounds" in beam]
    rows = (
        [b["name"], b["rounds"][0]["sidelobe_db"], b["final"]["sidelobe_db"], b["peak_sidelobe_db"], b["met"]]
        for b in beams
    )
    notes = found["notes"] + [f"{beam['name']}: {note}" for beam in beams for note in beam["notes"]]
    header = ["name", "before (dB)", "after (dB)", "certified (dB)", "met"]
    return [*table(header, rows), *labelled(listed("note", notes))]


def echo_lines(found: Plain) -> list[str]:
    """The echoes, what the sweep could not show, and the keys that suit them."""
    nearest_m = found["resolution_m"]
    reach = [
        f"this sweep shows echoes with an extra path of {nearest_m:.3g} m to "
        f"{found['range_m'] - nearest_m:.3g} m",
        "a nearer one hides in the direct path, and a later one appears at a shorter path",
    ]
    if not found["echoes"]:
        return ["no echo stands out, so a gate has nothing to remove; leave echo_path_m out", *reach]
    rows = ([echo["path_m"], echo["level_db"]] for echo in found["echoes"])
    keys = (
        "set echo_path_m = {echo_path_m:g} under [calibration], "
        "and reflection_db = {reflection_db:g} under [uncertainty]"
    )
    return [*table(["extra path (m)", "level (dB)"], rows), *reach, keys.format(**found)]
