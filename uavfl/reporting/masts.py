"""Where the masts stood, and what may have been unfair to them."""

from uavfl.channel.real_place import mast_note
from uavfl.reporting.records import Record, point_text
from uavfl.reporting.words import printable

MAX_PLACES = 3


def mast_caveats(record: Record) -> list[str]:
    """Return where a best-placed mast stood on a user's site, and whether an array met fresh fades."""
    places: dict[str, str] = {}
    has_fresh_fades = False
    for group in record.groups:
        settings, link = (folder := group.drawn[0].folder).settings, folder.link
        radio, is_placed = settings.radio, settings.mast.place == "best" and settings.devices.file
        if link == "static-repeat" and radio.antennas > 1:
            has_fresh_fades |= radio.fading != "none" and radio.fading_lasts == "slot"
        if is_placed and len(places) < MAX_PLACES and (last := folder.last_plan()) and not last[1].flies:
            place = mast_note(folder.site, last[1].path[0], settings.flight.altitude_m)
            at = f" at {point_text(group.point)}" * bool(group.point)
            places.setdefault(place, printable(group.strategy) + at)
    trial = " of the first trial" * (record.most_trials > 1)
    notes = [f"For {whose}, the mast{trial} stands {place}." for place, whose in places.items()]
    fresh = "A mast's array can't make full use of fades that are fresh in every slot."
    return notes + [f"{fresh} For block fading, set radio.fading-lasts=round."] * has_fresh_fades
