"""What a fit says of the number of claims."""

import math
from dataclasses import replace

from ruinlab.render.numerals import p_value, short
from ruinlab.studies.fit.arrivals import LEAST_P, ClaimRate, not_poisson
from ruinlab.studies.fit.yearly import MOST_CV, YearlyCounts

_LEVEL = 0.95


def about_rate(rate: ClaimRate) -> str:
    if rate.stated:
        return f"The claim rate is {short(rate.stated, 7)} a year, the sum of the rates of {rate.count:,} events."
    lower, upper = (short(limit, 4) for limit in rate.interval(_LEVEL))
    value = f"{short(rate.value, 5)} a year (95% interval {lower} to {upper})"
    record = f"{rate.count:,} claims in {rate.years:.4g} {'year' if rate.years == 1 else 'years'}, {rate.basis}"
    if rate.yearly and rate.yearly.degree:
        return f"The current claim rate is {value}, on the trend of {record}."
    text = f"The claim rate is {value}: {record}."
    if rate.yearly and (other := replace(rate.yearly, degree=1).current * rate.mean) > rate.interval(_LEVEL)[1]:
        text += f" No trend is significant, but with one the current rate would be {short(other, 4)}."
    return text


def about_variation(rate: ClaimRate) -> str:
    if rate.stated:
        return "The events are taken to happen independently, so that their counts are Poisson."
    if rate.dates is not None and not rate.varying and not_poisson(rate.dates):
        return "The scenario assumes Poisson counts at that rate, though the dates speak against them."
    if rate.yearly is None or (limits := rate.cv_interval(_LEVEL)) is None:
        return (
            "Counts are taken to be Poisson: a trend or variation takes three unbroken years of dated claims to show."
        )
    net = " about their trend" if rate.yearly.degree else ""
    upper = f"{limits[1]:.2g}" + (" or more" if limits[1] >= MOST_CV else "")
    if not rate.cv:
        return f"Yearly counts{net} pass for Poisson, so claim_rate_cv is 0; the data allow up to {upper}."
    return (
        f"Yearly counts vary{net} more than Poisson counts do (p {p_value(rate.yearly.dispersion_p, LEAST_P)}), so "
        f"the scenario has claim_rate_cv = {rate.cv:.3g} (95% interval {limits[0]:.2g} to {upper})."
    )


def _trend(rate: ClaimRate, yearly: YearlyCounts) -> str:
    years = yearly.years
    first, last = (
        f"{round(years.counts[k] / years.exposure[k]):,} a year in {years.names[k]}"
        if years.exposure[k] < 0.95
        else f"{years.counts[k]:,} in {years.names[k]}"
        for k in yearly.used.nonzero()[0][[0, -1]]
    )
    rates = yearly.rates()
    pace = (
        f"about {100 * abs(math.expm1(yearly.coefficients[1])):.3g}% a year"
        if yearly.degree == 1
        else "not at a steady pace"
    )
    return (
        f"The counts have a {'rising' if rates[-1] > rates[0] else 'falling'} trend, from {first} to {last} ({pace}). "
        f"The scenario has the current rate, {short(rate.value, 4)} a year, and not the long-run mean of "
        f"{short(rate.mean, 4)}. It does not carry the trend forward."
    )


def count_warnings(rate: ClaimRate) -> list[str]:
    """Where the scenario's counts differ from those on record. They are also the scenario's caveats."""
    yearly, warnings = rate.yearly, []
    if yearly and yearly.degree:
        warnings.append(_trend(rate, yearly))
    if yearly and yearly.ends_low:
        warnings.append(
            f"{yearly.years.names[yearly.used][-1]} has far fewer claims than the years before it. If it is a part "
            "year, or its claims are not all reported yet, the rate is too low: take that year's rows out of the file."
        )
    if rate.dates is None:
        return warnings
    if rate.varying and (undated := rate.count - rate.dates.size):
        warnings.append(f"The claims with no date ({undated:,}) are taken to be spread over the years like the others.")
    if not rate.varying and (found := not_poisson(rate.dates)):
        warnings.append(
            f"The counts are not Poisson at a constant rate: {'; '.join(found)}. The scenario and the intervals "
            "assume that they are, and may understate the risk."
        )
    return warnings
