"""A result in the layout of `pbhdask.fit`, with made-up numbers, for what only reads one."""

import numpy as np
import xarray as xr

ATTRS = {
    "astrophysical_model": "Broken Power Law + 2 Peaks",
    "posterior_prior": "f_pbh log-uniform on 1e-5 to 1",
    "limit_prior": "uniform in f_pbh",
    "bayes_prior": "f_pbh log-uniform on 1e-5 to 1",
    "mass_function": "lognormal, width 0.6",
    "mass_meaning": "centre of the mass function",
    "data": "248 events of O3, O4a, O4b, from GWTC-2.1 to GWTC-5.0",
    "free": "",
}
PBH_VARIABLES = [
    *("f_pbh", "f_pbh_limit", "f_pbh_limit_error", "pbh_mass"),
    *("primordial_events", "primordial_chance", "primordial_spectrum"),
]


def made_up_fit(pbh_mass=30.0):
    rng = np.random.default_rng(0)
    f_pbh, mass_1 = rng.gamma(2, 2e-4, 2000), np.geomspace(3, 100, 80)
    events = np.exp(rng.normal(3.3, 0.5, 248)).clip(6, 98)
    band = np.array([[0.5], [1], [2]])

    def peak(mass, centre, width):
        return np.exp(-0.5 * (np.log(mass / centre) / width) ** 2)

    def normal(mean, deviation, units="1"):
        return "draw", rng.normal(mean, deviation, len(f_pbh)), {"units": units}

    astrophysical = band * (4 * peak(mass_1, 10, 0.15) + 0.3 * peak(mass_1, 20, 0.45))
    variables = {
        "f_pbh_limit": 4e-3 / pbh_mass**0.5,
        "f_pbh_limit_error": 2e-4 / pbh_mass**0.5,
        "trusted": True,
        "primordial_chance": ("event", 0.35 * peak(events, 2 * pbh_mass, 0.4)),
        "astrophysical_spectrum": (("quantile", "mass_1"), astrophysical),
        "primordial_spectrum": (("quantile", "mass_1"), band**2 * 0.02 * peak(mass_1, 35, 0.5)),
        "f_pbh": ("draw", f_pbh),
        "primordial_events": ("draw", 20 * (f_pbh / 4e-4) ** 1.2),
        "astrophysical_events": normal(230, 20),
        "beta": normal(1.5, 0.6),
        "rate": normal(31, 4, "Gpc^-3 yr^-1"),
        "kappa": normal(2.3, 0.4),
        "alpha_1": normal(1.8, 0.5),
        "mu_1": normal(9.9, 0.2, "Msun"),
        "mu_2": normal(33, 2, "Msun"),
    }
    coordinates = {
        "pbh_mass": ((), pbh_mass, {"units": "Msun"}),
        "event": [f"MS{k}" for k in range(len(events))],
        "event_mass_1": ("event", events),
        "event_mass_2": ("event", 0.7 * events),
        "mass_1": mass_1,
        "quantile": [0.05, 0.5, 0.95],
    }
    return xr.Dataset(variables, coordinates, ATTRS)


def along_masses(masses):
    return xr.concat([made_up_fit(mass) for mass in masses], "pbh_mass", data_vars="all")


def with_freed_shape():
    fit, rng = made_up_fit(), np.random.default_rng(1)
    masses = ("draw", 3 * (100 / 3) ** rng.random(fit.sizes["draw"]), {"units": "Msun"})
    widths = ("draw", rng.uniform(0.1, 1, fit.sizes["draw"]))
    freed = fit.drop_vars("pbh_mass").assign(pbh_mass=masses, width=widths)
    return freed.assign_attrs(free="pbh_mass, width")
