"""What each finding means, and what to do about it."""

TRANSIENCE = (
    "Newly marked animals are seen again less often than those marked earlier, as when some only pass through, or "
    "when animals are marked young and survive less at first. This biases survival downwards: give the first interval "
    "its own survival, and report the later one. Young animals may need further age classes."
)
NEW_RETURN_MORE = (
    "New animals are seen again more often than those marked earlier ({evidence}). That is not transience, but may be "
    "survival that falls with age, or lost marks. The candidates with `new` allow for it, so it is not in c-hat."
)
TRAP_HAPPINESS = (
    "Animals that were just captured are more likely to be captured at the next occasion. This biases survival "
    "downwards: let capture depend on the occasion before. Temporary emigration looks the same."
)
TRAP_SHYNESS = (
    "Animals that were just captured are less likely to be captured at the next occasion. This biases survival "
    "upwards: let capture depend on the occasion before."
)
TRAP_RESPONSE = (
    "Capture depends on whether an animal was captured at the occasion before, but the signed test shows no overall "
    "direction: the effect varies by occasion. Look at the test's components, and let capture depend on "
    "the occasion before."
)
TRAP_RESPONSE_IN_STATES = (
    "Animals that were missed go on to be captured differently from those that were captured, but the signed test "
    "shows no overall direction: the effect varies by occasion or by state. Look at the test's components, "
    "and let capture depend on the occasion before."
)
HETEROGENEITY = (
    "Some animals are consistently easier to capture than others. This biases survival downwards, and can mimic "
    "transience and trap-happiness, as trap-happiness can mimic it: compare a mixture with those models."
)
HETEROGENEITY_BY_ITS_SYMPTOMS = (
    "3.SR and 2.CT point to both transience and trap-happiness, which one cause can explain: that some animals are "
    "easier to capture than others. Compare a mixture with the other models."
)
MEMORY = "Where an animal goes next depends on where it was before. Fit a memory model."
MOVER_STAYER = "Some animals move often and others seldom. Fit a mixture of movers and stayers."
MOVEMENT_HETEROGENEITY = (
    "Animals differ in where they go, with no sign that they differ in how often they move. Fit a mixture of two "
    "classes with their own movement."
)
UNDECIDED_MOVEMENT = (
    "Where an animal goes next depends on its past. Memory, a mix of movers and stayers, and other differences in "
    "movement can all cause that, and these data cannot tell them apart: {reason}. {remedy}"
)
AS_LIKELY_AS_MEMORY = "This is as likely a cause as memory: see that finding."
UNRECORDED_STATE = (
    "Animals seen in an unknown state behave like none of the known states, nor any mix of them. Give the model a "
    "further state that is always recorded as unknown."
)
UNOBSERVABLE_STATE = (
    "Animals that were missed behave like no mix of those that were seen. Give the model a state in which animals "
    "are never seen; a trap response looks the same."
)
OVERDISPERSION = (
    "Some lack of fit has no cause that the candidates model. Errors are inflated, and models ranked, with "
    "c-hat = {c_hat}: the statistics of {tests} over their null means."
)
WRONG_STRUCTURE = (
    "The lack of fit that the candidates do not model gives c-hat = {c_hat}: the statistics of {tests} over their "
    "null means. That is too much to be overdispersion. The model's structure is wrong, and its estimates should not "
    "be reported: look for groups, age classes or states that it lacks."
)
GAPS_KEPT = (
    "Nobody was surveyed at occasion {occasions}, but {model} may need it, so it stays in every model. `new` then "
    "covers only the time up to it. To join the intervals around it, filter its rows out of the frame."
)
DO_NOT_REPORT = "With c-hat = {c_hat:.2f} the structure of these models is wrong: do not report their estimates."
EXPLAINED_BY_HETEROGENEITY = (
    "Animals that were seen more come back sooner ({evidence}), as heterogeneity predicts. The mixtures allow for "
    "that, so it is not in c-hat."
)
NOT_OVERDISPERSED = (
    "A test is significant ({evidence}), but together {tests} fit no worse than expected, so c-hat stays at 1."
)
NOTHING_TESTED = "Nothing could be tested, so these data neither support nor contradict the model's assumptions."
NOTHING_CONCLUDED = "There is no finding, although not every test passed: the notes say why."
NOTHING_FOUND = (
    "No test found a departure from the model's assumptions. In a small study that is weak evidence: see crgof.power."
)
SESSIONS = (
    "The column session was not used. If the population is closed within each, these findings mean nothing: diagnose "
    "crgof.pool_sessions(frame) instead, or use analyse."
)
