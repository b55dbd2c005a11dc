"""The sources to cite for what an analysis used."""

from collections.abc import Iterable

# Each with the tests, models and findings that call for it; none means always.
_REFERENCES: list[tuple[set[str], str]] = [
    (
        set(),
        "Pradel, R., Gimenez, O. & Lebreton, J.-D. (2005). Principles and interest of GOF tests for multistate "
        "capture–recapture models. Animal Biodiversity and Conservation 28, 189–204.",
    ),
    (
        set(),
        "Lebreton, J.-D., Burnham, K. P., Clobert, J. & Anderson, D. R. (1992). Modeling survival and testing "
        "biological hypotheses using marked animals: a unified approach with case studies. Ecological Monographs "
        "62, 67–118.",
    ),
    (
        set(),
        "Gimenez, O., Lebreton, J.-D., Choquet, R. & Pradel, R. (2018). R2ucare: an R package to perform "
        "goodness-of-fit tests for capture–recapture models. Methods in Ecology and Evolution 9, 1749–1754.",
    ),
    (
        {"positive association"},
        "Jeyam, A., McCrea, R. S., Bregnballe, T., Frederiksen, M. & Pradel, R. (2018). A test of positive "
        "association for detecting heterogeneity in capture for capture–recapture data. Journal of Agricultural, "
        "Biological, and Environmental Statistics 23, 1–19.",
    ),
    (
        {"average"},
        "Fletcher, D. & Turek, D. (2011). Model-averaged profile likelihood intervals. Journal of Agricultural, "
        "Biological, and Environmental Statistics 17, 38–51.",
    ),
    (
        {"Carothers"},
        "Carothers, A. D. (1971). An examination and extension of Leslie's test of equal catchability. Biometrics "
        "27, 615–630.",
    ),
    (
        {"M.ITEC"},
        "Pradel, R., Wintrebert, C. M. A. & Gimenez, O. (2003). A proposal for a goodness-of-fit test to the "
        "Arnason–Schwarz multisite capture–recapture model. Biometrics 59, 43–53.",
    ),
    (
        {"WBWA.adapted", "partial observations"},
        "Jeyam, A. Doctoral thesis on diagnostic tools for capture–recapture models, University of Kent, chapters "
        "3 and 4.",
    ),
    (
        {"transience"},
        "Pradel, R., Hines, J. E., Lebreton, J.-D. & Nichols, J. D. (1997). Capture–recapture survival models "
        "taking account of transients. Biometrics 53, 60–72.",
    ),
    (
        {"TrapAware"},
        "Pradel, R. & Sanz-Aguilar, A. (2012). Modeling trap-awareness and related phenomena in capture-recapture "
        "studies. PLoS ONE 7, e32666.",
    ),
    (
        {"Mixture"},
        "Pledger, S., Pollock, K. H. & Norris, J. L. (2003). Open capture–recapture models with heterogeneity: I. "
        "Cormack–Jolly–Seber model. Biometrics 59, 786–794.",
    ),
    (
        {"Memory", "MoverStayer", "UncertainStates", "Multievent"},
        "Pradel, R. (2005). Multievent: an extension of multistate capture–recapture models to uncertain states. "
        "Biometrics 61, 442–447.",
    ),
    (
        {"JollySeber"},
        "Schwarz, C. J. & Arnason, A. N. (1996). A general methodology for the analysis of capture–recapture "
        "experiments in open populations. Biometrics 52, 860–873.",
    ),
    (
        {"Closed"},
        "Huggins, R. M. (1989). On the statistical analysis of capture experiments. Biometrika 76, 133–140.",
    ),
    (
        {"RobustDesign"},
        "Kendall, W. L., Nichols, J. D. & Hines, J. E. (1997). Estimating temporary emigration using "
        "capture–recapture data with Pollock's robust design. Ecology 78, 563–578.",
    ),
    (
        {"Recoveries", "Brownie"},
        "Brownie, C., Anderson, D. R., Burnham, K. P. & Robson, D. S. (1985). Statistical Inference from Band "
        "Recovery Data: A Handbook, 2nd edition. U.S. Fish and Wildlife Service, Resource Publication 156.",
    ),
    (
        {"LiveDead"},
        "Burnham, K. P. (1993). A theory for combined analysis of ring recovery and recapture data. In Lebreton, "
        "J.-D. & North, P. M. (eds), Marked Individuals in the Study of Bird Population, 199–213. Birkhäuser.",
    ),
    (
        {"KnownFate"},
        "Pollock, K. H., Winterstein, S. R., Bunck, C. M. & Curtis, P. D. (1989). Survival analysis in telemetry "
        "studies: the staggered entry design. Journal of Wildlife Management 53, 7–15.",
    ),
]


def references(used: Iterable[str]) -> list[str]:
    used = set(used)
    return sorted(text for reasons, text in _REFERENCES if not reasons or reasons & used)
