"""What each finding means, and what to do about it."""

TRANSIENCE = (
    "Newly marked animals are seen again less often than those marked earlier, as when some only pass through. This "
    "biases survival downwards: give the first interval its own survival, and report the later one."
)
TRAP_HAPPINESS = (
    "Animals that were just captured are more likely to be captured at the next occasion. This biases survival "
    "downwards: let capture depend on the occasion before. Temporary emigration looks the same."
)
TRAP_SHYNESS = (
    "Animals that were just captured are less likely to be captured at the next occasion. This biases survival "
    "upwards: let capture depend on the occasion before."
)
HETEROGENEITY = (
    "Some animals are consistently easier to capture than others. This biases survival downwards, and can mimic "
    "transience and trap-happiness, as trap-happiness can mimic it: compare a mixture with those models."
)
HETEROGENEITY_BY_ITS_SYMPTOMS = (
    "3.SR and 2.CT are both significant, which one cause can explain: that some animals are easier to capture than "
    "others. Compare a mixture with the other models."
)
MEMORY = "Where an animal goes next depends on where it was before: it tends to return. Fit a memory model."
MOVER_STAYER = "Some animals move often and others seldom. Fit a mixture of movers and stayers."
MOVEMENT_HETEROGENEITY = (
    "Animals differ in where they go, though not in how often they move. Fit a mixture of two classes with their own "
    "movement."
)
UNDECIDED_MOVEMENT = (
    "Where an animal goes next depends on its past. Memory, a mix of movers and stayers, and other differences in "
    "movement can all cause that, and these data cannot tell them apart: {reason}. {remedy}"
)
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
    "c-hat = {c_hat:.2f} from {tests}."
)
NOTHING_FOUND = (
    "No test found a departure from the model's assumptions. In a small study that is weak evidence: see crgof.power."
)
