"""A fit's result in words."""

import numpy as np
import xarray as xr

from pbhdask.inference.limit_report import aligned, cell
from pbhdask.tables.text import printable

_EVENTS_SHOWN = 5
_MAIN_PARAMETERS = ("rate", "kappa", "beta", "astrophysical_events")


def description(fit: xr.Dataset) -> list[str]:
    attrs = fit.attrs
    parts = {
        "Mass function": attrs.get("mass_function"),
        "Table": attrs.get("mass_function_table"),
        "Rate": attrs.get("rate_model"),
        "Astrophysical model": attrs["astrophysical_model"],
        "Data": attrs["data"],
        "Left out": attrs["events_left_out"],
        "Caution on the data": attrs["events_caution"],
        "Sensitivity": attrs["sensitivity"],
    }
    lines = [f"{name}: {text}" for name, text in parts.items() if text]
    return [f"pbhdask {attrs['pbhdask_version']}: a fit to the catalog of events", *lines]


def _interval(draws: xr.DataArray, style: str = ".3g") -> str:
    low, median, high = np.quantile(draws, [0.05, 0.5, 0.95])
    return f"{median:{style}} ({low:{style}}, {high:{style}})"


def _table(rows: list[xr.Dataset]) -> list[str]:
    def each(name: str, style: str) -> list[str]:
        return [cell(float(row[name]), style) for row in rows]

    first, columns = rows[0], {}
    if "pbh_mass" in first.coords:
        columns["mass [Msun]"] = each("pbh_mass", ".4g")
    if "f_pbh" in first:
        errors = [float(row.f_pbh_limit_error / row.f_pbh_limit) for row in rows]
        pairs = zip(
            each("log_bayes_factor", ".2f"), each("log_bayes_factor_error", ".2f"), strict=True
        )
        columns |= {
            "f_PBH <": each("f_pbh_limit", ".2e"),
            "error": [cell(error, ".1%") for error in errors],
            "ln B": [" +- ".join(pair) for pair in pairs],
            "primordial events": [_interval(row.primordial_events, ".0f") for row in rows],
        }
    return aligned(
        columns
        | {"R-hat": each("r_hat", ".3f"), "draws": each("effective_draws", ".0f")}
        | {"var ln L": each("log_likelihood_variance", ".2f")}
        | {"trusted": ["yes" if row.trusted else "NO" for row in rows]}
    )


def _legend(attrs: dict) -> list[str]:
    added = (
        "PBHs alone, over" if attrs["astrophysical_model"].startswith("none") else "adding PBHs to"
    )
    return [
        f"f_PBH <: the 90% limit, for the prior {attrs['limit_prior']}.",
        f"ln B: for {added} {attrs['compared_with']}, with the prior {attrs['bayes_prior']}.",
        f"primordial events: median (90% interval), for the prior {attrs['posterior_prior']}.",
    ]


def _likeliest(fit: xr.Dataset) -> list[str]:
    chosen = fit.primordial_chance.sortby(-fit.primordial_chance)[:_EVENTS_SHOWN]
    masses = zip(chosen.event_mass_1.values, chosen.event_mass_2.values, strict=True)
    return [
        f"The events most likely to be primordial, beside {fit.astrophysical_model} and for the "
        f"prior {fit.posterior_prior}. Another astrophysical model gives other chances.",
        *aligned(
            {
                "event": [printable(name) for name in chosen.event.values.tolist()],
                "masses [Msun]": [f"{m1:.1f} + {m2:.1f}" for m1, m2 in masses],
                "chance": [f"{chance:.0%}" for chance in chosen.values],
            }
        ),
    ]


def report(fit: xr.Dataset) -> str:
    is_curve = "pbh_mass" in fit.dims
    rows = [fit.isel(pbh_mass=k) for k in range(fit.sizes["pbh_mass"])] if is_curve else [fit]
    blocks = [description(fit), _table(rows), _legend(fit.attrs) if "f_pbh" in fit else []]
    if len(rows) == 1:
        (row,) = rows
        drawn = [str(name) for name in row.data_vars if row[name].dims == ("draw",)]
        wanted = ["f_pbh", *fit.attrs["free"].split(", "), *_MAIN_PARAMETERS]
        names = [name for name in wanted if name in drawn] if "f_pbh" in fit else drawn
        intervals = [_interval(row[name]) for name in names]
        units = [
            f"{name} [{row[name].units}]".replace(" [1]", "").replace(" []", "") for name in names
        ]
        blocks.append(aligned({"parameter": units, "median (90% interval)": intervals}))
        if "f_pbh" in fit and "rate" in fit:
            blocks.append(_likeliest(row))
    blocks.append([f"Not to be trusted: {line}." for line in fit.attrs["cautions"].splitlines()])
    return "\n\n".join("\n".join(block) for block in blocks if block)
