"""Whether 01/02/2024 is in January or in February."""

import numpy as np

from dpcfast._checks import Floats
from dpcfast.reading._options import option
from dpcfast.reading.timing._spacing import LONGEST_SHORT_GAP, is_even, usual_step
from dpcfast.reading.timing._stamps import DAY, Dates
from dpcfast.reading.timing._timeline import Timeline


def _closer_order(days: dict[str, Floats], seconds: Floats) -> tuple[str, str] | None:
    """For a log of several samples a day: the order that keeps its days together, and why."""
    times = {order: DAY * found + seconds for order, found in days.items()}
    is_known = ~np.isnan(sum(times.values()))
    times = {order: found[is_known] for order, found in times.items()}
    close, far = sorted(times, key=lambda order: np.abs(np.diff(times[order])).sum())
    step = usual_step(times[close])
    if not 0 < step < DAY / 2:
        return None
    near, wide = np.diff(times[close]), np.diff(times[far])
    is_near, is_wide = (np.abs(x) < (LONGEST_SHORT_GAP + 1.5) * step for x in (near, wide))
    if (is_near > is_wide).any() and (is_near >= is_wide).all():
        return close, f"{far} puts weeks between neighbouring rows"
    if (is_near == is_wide).all() and (np.sign(near) == np.sign(wide)).all():
        return close, "either order gives the same samples"
    return None


def choose_order(line: Timeline, dates: Dates, day_first: bool | None) -> str:
    """The order of day and month that was given, or that the file leaves."""
    days, notes = dict(dates.days), line.table.notes
    short_year = days.pop("short year first", None)
    unread = {order: np.isnan(found) for order, found in days.items()}
    best = min(days, key=lambda order: unread[order].sum())
    if day_first is not None and len(days) > 1:
        order = "day first" if day_first else "month first"
        if unread[order].sum() > unread[best].sum():
            row = int((unread[order] & ~unread[best]).argmax())
            raise ValueError(
                f"{line.place(row)} is not {order}; give {option('day_first', not day_first)}"
            )
        return order

    def is_steady(found: Floats) -> bool:
        return is_even(DAY * found + dates.seconds)

    advice = f"give {option('day_first', True)} or {option('day_first', False)}"
    if len(days) > 1:
        one, other = (missed & ~unread[best] for missed in unread.values())
        contrary = unread[best] & ~(unread["day first"] & unread["month first"])
        if contrary.any():
            raise ValueError(
                f"{line.place(int(contrary.argmax()))} cannot be {best}, as other dates must be; "
                "write all dates in one order"
            )
        if one.any() or other.any():
            days = {best: days[best]}
    if len(days) == 1 and short_year is None:
        return best
    steady = [order for order in days if is_steady(days[order])]
    if not steady and short_year is not None and is_steady(short_year):
        notes.append(f"Read the dates of {line.name} year first, as they are then evenly spaced")
        return "short year first"
    if len(days) == 1:
        return best
    shift = days["day first"] - days["month first"]
    if not np.nansum(np.abs(shift)):
        return best
    if np.nanmin(shift) == np.nanmax(shift):
        order, reason = "day first", "either order gives the same samples"
    elif len(steady) == 1:
        order, reason = steady[0], "only then are the rows evenly spaced"
    elif closer := _closer_order(days, dates.seconds):
        order, reason = closer
    else:
        row = int(np.nanargmax(np.abs(shift) > 0))
        raise ValueError(f"{line.place(row)} could be day first or month first; {advice}")
    notes.append(f"Read the dates of {line.name} {order}: {reason}; to be sure, {advice}")
    return order
