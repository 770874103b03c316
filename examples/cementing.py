"""Which cement jobs leak? PLS-DA on dimensionless groups, as in Panjwani (2016), chapter 3.

python -m examples.cementing

THE DATA ARE GENERATED. The thesis's 45 wells are not public, so only the variables' ranges are its
own. The rule that makes a well leak is invented here, and says nothing about real wells.
"""

import numpy as np
import pandas as pd

import dpcfast as dpc

# Dimension and range, in the field's units: these change each group only by a constant factor.
VARIABLES = {
    "displacement": ("L^3", 58, 145),
    "mix_water": ("L^3", 48, 185),
    "cement": ("L^3", 388, 1140),
    "yield_stress": ("Pa", 34, 94),
    "viscosity": ("Pa s", 44, 175),
    "gel_10min": ("Pa", 12, 126),
    "displacement_rate": ("L^3/T", 3.7, 6),
    "pump_rate": ("L^3/T", 3.1, 6),
    "depth": ("L", 575, 2400),
    "annulus": ("L", 2, 3.625),
    "mud_density": ("M/L^3", 8.3, 9.8),
    "density": ("M/L^3", 15.4, 15.6),
    "centralisers": ("1", 8, 23),
    "g": ("L/T^2", 32.2, 32.2),
}
GROUPS = {
    "displacement ratio": "displacement/cement",
    "water ratio": "mix_water/cement",
    "skin friction": "yield_stress annulus^4/(displacement_rate^2 density)",
    "inverse Reynolds": "viscosity annulus/(displacement_rate density)",
    # The thesis prints this one without g, which the check of dimensions would refuse.
    "gel to buoyancy": "gel_10min/(density g annulus)",
    "rate ratio": "displacement_rate/pump_rate",
    "slenderness": "depth/annulus",
    "density ratio": "mud_density/density",
    "centralisers": "centralisers",
}
INVENTED_EFFECTS = {"water ratio": 1.0, "inverse Reynolds": 0.8, "centralisers": -0.8}


def generated_wells(n_wells=120, seed=0):
    """Each well's groups, and whether it leaks."""
    rng = np.random.default_rng(seed)
    wells = {name: rng.uniform(low, high, n_wells) for name, (_, low, high) in VARIABLES.items()}
    groups = dpc.DimensionlessGroups({name: v[0] for name, v in VARIABLES.items()}, GROUPS)
    x = groups.evaluate(wells)
    risk = ((x - x.mean()) / x.std())[list(INVENTED_EFFECTS)] @ pd.Series(INVENTED_EFFECTS)
    return x, np.where(risk + rng.normal(0, 0.7, n_wells) > 0, "leak", "sound")


def main():
    x, outcome = generated_wells()
    model = dpc.PLSDA(vip_cutoff=[0, 0.6, 0.8, 1.0], max_components=4, folds=5)
    print(f"Generated data, {len(x)} wells: {dpc.cross_classify(model, x, outcome)}")
    model.fit(x, outcome)
    for i in np.flatnonzero(model.selected_):
        effect = "raises" if model.effects_[0, i] > 0 else "lowers"
        print(f"  {x.columns[i]}: VIP {model.vip_[i]:.2f}, {effect} the risk")
    print(f"The invented effects were {INVENTED_EFFECTS}")
    model.plot("cementing.png")


if __name__ == "__main__":
    main()
