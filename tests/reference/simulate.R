# Writes the simulated files that have groups, covariates and unequal intervals: Rscript simulate.R FOLDER
folder <- commandArgs(trailingOnly = TRUE)[1]

# One animal's history. `phi` (per unit of time) and `p` are functions of what is known of the animal at that moment.
history <- function(animal, intervals, phi, p, psi, loss) {
  occasions <- length(intervals) + 1
  first <- sample(occasions - 1, 1)
  state <- sample(nrow(psi), 1)
  cells <- replace(integer(occasions), first, state)
  lost <- FALSE
  for (t in first:(occasions - 1)) {
    known <- c(animal, list(t = t, new = t == first, aware = cells[t] > 0))
    if (runif(1) > phi(c(known, state = state))^intervals[t]) break
    state <- sample(nrow(psi), 1, prob = psi[state, ])
    if (runif(1) < p(c(known, state = state))) {
      cells[t + 1] <- state
      lost <- runif(1) < loss
      if (lost) break
    }
  }
  list(ch = paste(cells, collapse = ""), count = if (lost) -1 else 1)
}

# A count for females and one for males. With `covariates`, a row per animal ends with its mass and wing length.
write_study <- function(name, seed, animals, intervals, phi, p, psi = matrix(1), loss = 0, covariates = FALSE) {
  set.seed(seed)
  rows <- do.call(rbind, lapply(seq_len(animals), function(number) {
    animal <- list(male = runif(1) < 0.5, mass = round(rnorm(1, 50, 5), 1), wing = round(rnorm(1), 2))
    data.frame(history(animal, intervals, phi, p, psi, loss), animal)
  }))
  rows$females <- rows$count * !rows$male
  rows$males <- rows$count * rows$male
  lines <- if (covariates) {
    with(rows, sprintf("%s %d %d %.1f %.2f;", ch, females, males, mass, wing))
  } else {
    with(aggregate(cbind(females, males) ~ count + ch, rows, sum), sprintf("%s %d %d;", ch, females, males))
  }
  writeLines(lines, file.path(folder, name))
}

write_study("covariates.inp", 1, 500, rep(1, 6),
  phi = function(x) plogis(1 + 0.08 * (x$mass - 50) - 0.4 * x$male),
  p = function(x) plogis(0.3 + 0.5 * x$wing + 0.3 * sin(x$t)),
  loss = 0.04, covariates = TRUE
)
write_study("intervals.inp", 2, 1500, c(1, 0.5, 2, 1, 1.5, 1),
  phi = function(x) plogis(1.2 - 0.5 * x$male + 0.2 * cos(x$t)),
  p = function(x) plogis(0.2 + 0.4 * x$male),
  loss = 0.03
)
write_study("trap_response.inp", 3, 2000, rep(1, 7),
  phi = function(x) plogis(1.5 - 0.9 * x$new - 0.3 * x$male),
  p = function(x) plogis(-0.4 + 1.1 * x$aware + 0.3 * sin(x$t))
)
write_study("states.inp", 4, 400, c(1, 2, 1, 0.5),
  phi = function(x) plogis(c(1.6, 1)[x$state] + 0.06 * (x$mass - 50) - 0.3 * x$male),
  p = function(x) plogis(c(0.9, 0.4)[x$state]),
  psi = rbind(c(0.7, 0.3), c(0.2, 0.8)), loss = 0.03, covariates = TRUE
)
# The wing length is not written, so it stands for two hidden classes.
write_study("classes.inp", 5, 2500, rep(1, 7),
  phi = function(x) plogis(1.9 - 0.4 * x$male),
  p = function(x) if (x$wing > 0.3) 0.8 else 0.25
)
