"""Numbers of animals with a very long or an endless upper tail, as a trap response gives in a small closed study."""

import numpy as np
import pytest
from helpers import histories
from judge import LIMIT
from scipy import optimize, stats

import crgof
from crgof import Closed

BEHAVIOUR = Closed("~recapture")
LONG_TAIL = "00001:7 01000:10 10001:3 00101:2 01001:3 10010:2 10100:1 00010:5 11010:1 10000:4 00110:1 10110:1 00100:2"
ENDLESS = "01001:4 00001:15 10011:1 01000:10 01010:3 10000:2 00100:7 01100:2 10001:1 00010:7 00101:2 00110:3 00011:1"


def closed_study(counts):
    """The frame, the number seen, and the rise in deviance at any number of animals, from the first captures."""
    strings, freq = zip(*(each.split(":") for each in counts.split()), strict=True)
    freq = np.array(freq, dtype=int)
    seen, misses = freq.sum(), freq @ [each.index("1") for each in strings]

    def deviance(number):
        p = -np.expm1(np.log1p(-seen / number) / 5)
        return -2 * (seen * np.log(p * number / seen) + misses * np.log1p(-p))

    least = min(map(deviance, seen + np.geomspace(1, 1e9, 3000)))
    return histories(*strings, freq=freq), seen, lambda number: deviance(number) - least


def test_a_long_tail_puts_no_estimate_on_a_boundary():
    frame, seen, rise = closed_study(LONG_TAIL)
    fit = crgof.fit(frame, BEHAVIOUR)
    derived = fit.derive(lambda p: seen / (1 - (1 - p[0]) ** 5)).row(0, named=True)
    assert (derived["status"], fit.abundance()["status"].item()) == ("ok", "ok")
    found = [rise(derived[each]) for each in ("estimate", "lower", "upper")]
    assert found == pytest.approx([0, LIMIT, LIMIT], abs=0.02)
    assert fit.abundance(level=0.99)["se"].item() == fit.abundance()["se"].item()


@pytest.mark.filterwarnings("error")
def test_an_infinite_number_lengthens_an_average_by_its_weight():
    frame, seen, rise = closed_study(ENDLESS)
    ranking = crgof.compare(frame, Closed("~time"), BEHAVIOUR)
    best, endless = (fit.abundance().row(0, named=True) for fit in ranking.fits)
    assert endless["estimate"] == np.inf
    log_se = np.log((best["upper"] - seen) / (best["estimate"] - seen)) / np.sqrt(LIMIT)

    def area_under(number):
        roots = [np.log((number - seen) / (best["estimate"] - seen)) / log_se, -np.sqrt(rise(number))]
        return ranking.table["weight"].to_numpy() @ stats.norm.cdf(roots)

    limits = [optimize.brentq(lambda n, area=area: area_under(n) - area, seen + 1, 1e7) for area in (0.025, 0.975)]
    average = ranking.abundance().row(0, named=True)
    assert [average["lower"], average["upper"]] == pytest.approx(limits, rel=0.01)
    assert (average["estimate"], average["se"], average["status"]) == (pytest.approx(best["estimate"]), None, "ok")


@pytest.mark.filterwarnings("error")
def test_an_average_that_an_infinite_number_leads_keeps_its_lower_limit():
    frame, _, _ = closed_study(ENDLESS)
    ranking = crgof.compare(frame, Closed(), BEHAVIOUR)
    average = ranking.abundance().row(0, named=True)
    lowest, highest = sorted(fit.abundance()["lower"].item() for fit in ranking.fits)
    assert (average["estimate"], average["upper"], average["status"]) == (np.inf, np.inf, "boundary")
    assert lowest < average["lower"] < highest
