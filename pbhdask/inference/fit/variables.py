"""The variables of a fit's result: their dimensions besides the PBH mass, units and meanings."""

_RATE = "Gpc^-3 yr^-1"
_SPECTRUM = ("quantile", "mass_1"), f"{_RATE} Msun^-1"

VARIABLES: dict[str, tuple[tuple[str, ...], str, str]] = {
    "f_pbh_limit": ((), "1", "90% upper limit on f_pbh"),
    "f_pbh_limit_error": ((), "1", "sampling error of the limit"),
    "log_bayes_factor": ((), "1", "ln of the Bayes factor for PBHs"),
    "log_bayes_factor_error": ((), "1", "sampling error of ln of the Bayes factor"),
    "log_marginal_likelihood": (("fraction",), "1", "ln of the marginal likelihood, less its peak"),
    "primordial_chance": (("event",), "1", "chance that the event is primordial"),
    "f_pbh": (("draw",), "1", "fraction of dark matter in PBHs"),
    "primordial_events": (("draw",), "1", "expected number of primordial events"),
    "astrophysical_events": (("draw",), "1", "expected number of astrophysical events"),
    "rate": (("draw",), _RATE, "astrophysical merger rate at z = 0.2"),
    "primordial_spectrum": (*_SPECTRUM, "primordial merger rate by heavier mass, at z = 0.2"),
    "astrophysical_spectrum": (*_SPECTRUM, "astrophysical merger rate by heavier mass, at z = 0.2"),
    "effort": ((), "1", "factor on the length of the chains"),
    "r_hat": ((), "1", "greatest R-hat among the chains"),
    "effective_draws": ((), "1", "fewest effective draws of any parameter"),
    "log_likelihood_variance": ((), "1", "Monte Carlo variance of ln L"),
    "count_at_other_cut": ((), "1", "factor on the PBHs' count at the other cut for neighbours"),
    "trusted": ((), "1", "whether the fit has passed every check"),
}
COORDINATES = {
    "event": ("1", "name of the event"),
    "event_mass_1": ("Msun", "median of the event's heavier mass"),
    "event_mass_2": ("Msun", "median of the event's lighter mass"),
    "fraction": ("1", "f_pbh"),
    "mass_1": ("Msun", "heavier mass"),
    "quantile": ("1", "quantile of the posterior"),
    "draw": ("1", "draw from the posterior"),
}
# Of the built-in astrophysical models, and less any _1 or _2.
PARAMETERS = {
    "alpha": ("1", "slope of the heavier mass's power law"),
    "break_mass": ("Msun", "mass at which the power law breaks"),
    "m_max": ("Msun", "end of the power law"),
    "lam": ("1", "share of a peak"),
    "mu": ("Msun", "centre of a peak"),
    "sigma": ("Msun", "width of a peak"),
    "m_min": ("Msun", "least mass"),
    "delta": ("Msun", "span over which the rate rises from the least mass"),
    "beta": ("1", "slope of the lighter mass"),
    "kappa": ("1", "power of 1 + z in the rate"),
    "chi_mean": ("1", "mean of the astrophysical chi_eff"),
    "chi_width": ("1", "width of the astrophysical chi_eff"),
}
