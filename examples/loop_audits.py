"""`audit_loop`'s verdicts on the valves of simulated loops, and of real ones with a diagnosis.

python -m examples.loop_audits [--loops 500] [--seed 1000] [--real FOLDER]

FOLDER has the logs, and a README.md whose tables give each file's diagnosis.
"""

import argparse
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numba
import numpy as np
from scipy import signal

import dpcfast as dpc

FAULTS = "sticking", "tight tuning", "outside oscillation", "none"
# The ranges of the lag and of the dead time, in samples. A level integrates as well.
PLANTS = {
    "flow": ((0.5, 8), (0, 3)),
    "pressure": ((4, 25), (0, 5)),
    "temperature": ((15, 60), (3, 15)),
    "level": ((1, 8), (0, 5)),
}


@dataclass
class Loop:
    op: np.ndarray
    pv: np.ndarray
    setpoint: np.ndarray
    fault: str
    plant: str
    band: float
    period: float | None


@numba.njit
def closed(plant, delay, kc, reset, valve, setpoint, load, noise):
    """`valve` has each sample's band, and the share of it that a slip makes up."""
    slow, fast, leak, gain = plant
    op, pv, felt = np.zeros((3, len(load)))
    x = y = position = total = 0.0
    for k in range(len(load)):
        pv[k] = y + noise[k]
        error = setpoint[k] - pv[k]
        op[k] = min(max(kc * error + total, -45), 45)
        total += (op[k] - total) / reset
        gap, (band, jump) = op[k] - position, valve[k]
        if abs(gap) >= band:
            position = op[k] - np.sign(gap) * (1 - jump) * band
        felt[k] = position + load[k]
        x += fast * (gain * felt[max(k - delay, 0)] - x)
        y += slow * (x - leak * y)
    return op, pv


def simulated(seed, fault=None, n=None, setpoints=("fixed",) * 3 + ("steps", "cascade")):
    rng = np.random.default_rng(seed)
    fault, name = fault or FAULTS[seed % 4], list(PLANTS)[seed // 4 % 4]
    lags, delays = PLANTS[name]
    lag, delay = np.exp(rng.uniform(*np.log(lags))), rng.integers(*delays, endpoint=True)
    gain, is_level = rng.choice([-1, 1]) * rng.uniform(0.5, 2), name == "level"
    slow, fast = (rng.uniform(30, 150), lag) if is_level else (lag, lag * rng.uniform(0.02, 0.3))
    plant = -np.expm1(-1 / slow), -np.expm1(-1 / fast), float(not is_level), gain
    time = (delay + 1 + fast) * rng.uniform(2, 4) + slow * rng.uniform(0, 0.1 if is_level else 3)
    kc, reset = slow / time / gain, 4 * time if is_level else max(1, min(slow, 4 * time))
    if fault == "tight tuning":
        z = np.exp(1j * np.geomspace(1e-3, np.pi, 3000))
        loop = plant[0] * plant[1] * gain * z ** (1 - delay) / (z - 1 + plant[1])
        loop *= kc * (1 + 1 / reset / (z - 1)) / (z - 1 + plant[0] * plant[2])
        crossover = np.argmax(np.unwrap(np.angle(1j * loop)) <= -np.pi / 2 + 1e-9)
        kc *= rng.uniform(0.85, 1.0) / np.abs(loop[crossover])
    n = n or int(np.clip(rng.uniform(60, 200) * time, 750, 6000))

    def wander(size, time):
        keep = np.exp(-1 / time)
        return size * signal.lfilter([(1 - keep**2) ** 0.5], [1, -keep], rng.normal(size=n))

    # A real valve's friction differs from one slip to the next.
    band = rng.uniform(0.5, 5) * (fault == "sticking")
    valve = np.column_stack([band * np.exp(wander(0.1, time)), np.full(n, rng.uniform(0, 1))])
    load = wander(rng.uniform(0.1, 0.7), 30 * time) + wander(rng.uniform(0, 0.2), time / 3)
    load += (rng.normal(0, 2, n) * (rng.random(n) < rng.choice([0, 3]) / n)).cumsum()
    period = time * rng.uniform(3, 20) if fault == "outside oscillation" else None
    if period:
        pace = 2 * np.pi / period * np.exp(wander(0.04, period))
        load += rng.uniform(1, 4) * np.exp(wander(0.15, period)) * np.sin(pace.cumsum())
    setpoint = {
        "fixed": np.zeros(n),
        "steps": (rng.normal(0, 3, n) * (rng.random(n) < 5 / n)).cumsum(),
        "cascade": signal.lfilter([1 / time], [1, 1 / time - 1], wander(2, 10 * time)),
    }[rng.choice(setpoints)]
    noise = np.exp(rng.uniform(np.log(0.02), np.log(0.3))) * rng.normal(size=n) / max(1, abs(kc))
    op, pv = closed(plant, delay, kc, reset, valve, setpoint, load, noise)
    digits, reversal = rng.choice([2, 4]), band * (2 - valve[0, 1])
    return Loop(*(50 + x.round(digits) for x in (op, pv, setpoint)), fault, name, reversal, period)


def verdict(seed):
    """The audit is told the set-point of every other loop."""
    loop = simulated(seed)
    found = dpc.audit_loop(loop.op, loop.pv, loop.setpoint if seed // 16 % 2 else None)
    return loop.fault, found.valve, found.band / loop.band if found.band and loop.band else np.nan


def real_verdicts(folder):
    for line in (Path(folder) / "README.md").read_text().splitlines():
        if name := re.match(r"\| `((isdb|plant)_\S+)`", line):
            table = dpc.read_table(Path(folder) / name[1])
            sticks = line.split("|")[-2].strip().lower().startswith("stiction")
            yield name[1], sticks, dpc.audit_loop(table["OP"], table["PV"], table.get("SP"))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--loops", type=int, default=500)
    parser.add_argument("--seed", type=int, default=1000, help="the first")
    parser.add_argument("--real", metavar="FOLDER")
    options = parser.parse_args()
    rows = [verdict(options.seed + i) for i in range(options.loops)]
    for fault in FAULTS:
        print(fault, dict(Counter(valve for own, valve, _ in rows if own == fault)))
    given = [(f == "sticking") == (v == "sticks") for f, v, _ in rows if v != "cannot tell"]
    print(f"{len(given)} verdicts on {len(rows)} loops, of which {np.mean(given):.1%} are right")
    print("band over the truth, quartiles:", np.nanpercentile([r[2] for r in rows], [25, 50, 75]))
    if options.real:
        rows = list(real_verdicts(options.real))
        for sticks in (True, False):
            found = Counter(audit.valve for _, own, audit in rows if own == sticks)
            print("real,", "sticking" if sticks else "sound", dict(found))


if __name__ == "__main__":
    main()
