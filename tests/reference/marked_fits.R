# Fits models to the simulated files with the R package marked, and writes marked_fits.json:
#   Rscript marked_fits.R FOLDER
# FOLDER is the one that holds this script. marked leaves compiled files in the working directory, so run it elsewhere.
suppressMessages(library(marked))
folder <- commandArgs(trailingOnly = TRUE)[1]

SEXES <- list(sex = c("female", "male"))
COVARIATES <- c("mass", "wing")
READ <- list(
  covariates = list(groups = SEXES, covariates = COVARIATES),
  intervals = list(groups = SEXES),
  trap_response = list(groups = SEXES),
  classes = list(groups = SEXES),
  states = list(groups = SEXES, covariates = COVARIATES)
)
INTERVALS <- list(intervals = c(1, 0.5, 2, 1, 1.5, 1), states = c(1, 2, 1, 0.5))

# Both programs get the same formulas. With `confounded`, only the product of the last phi and p can be estimated:
# marked is given that p as 1, and neither of the two is stored.
case <- function(file, model, ..., confounded = FALSE) {
  list(file = file, model = model, formulas = list(...), confounded = confounded)
}
MOVES <- "~0 + state:to"
CASES <- list(
  case("cjs_01", "CJS", phi = "~1", p = "~1"),
  case("cjs_01", "CJS", phi = "~time", p = "~1"),
  case("cjs_01", "CJS", phi = "~occasion", p = "~time"),
  case("cjs_20", "CJS", phi = "~cohort", p = "~1"),
  case("cjs_20", "CJS", phi = "~age", p = "~age"),
  case("cjs_22", "CJS", phi = "~time", p = "~time", confounded = TRUE),
  case("cjs_22", "CJS", phi = "~1", p = "~cohort"),
  # Sparse.
  case("cjs_03", "CJS", phi = "~1", p = "~1"),
  case("cjs_15", "CJS", phi = "~new", p = "~1"),
  # Losses on capture.
  case("cjs_02", "CJS", phi = "~1", p = "~time"),
  case("cjs_10", "CJS", phi = "~time", p = "~time", confounded = TRUE),
  case("cjs_17", "CJS", phi = "~new + time", p = "~occasion"),
  case("cjs_18", "CJS", phi = "~age + I(age * age)", p = "~new"),
  # Groups and individual covariates, with losses.
  case("covariates", "CJS", phi = "~sex", p = "~sex"),
  case("covariates", "CJS", phi = "~mass", p = "~1"),
  case("covariates", "CJS", phi = "~sex * mass", p = "~wing"),
  case("covariates", "CJS", phi = "~mass + wing", p = "~time + wing"),
  case("covariates", "CJS", phi = "~log(mass)", p = "~wing + I(wing * wing)"),
  # Unequal intervals, with losses.
  case("intervals", "CJS", phi = "~1", p = "~1"),
  case("intervals", "CJS", phi = "~sex + time", p = "~sex"),
  case("intervals", "CJS", phi = "~sex", p = "~sex * time"),
  case("intervals", "CJS", phi = "~age + sex", p = "~sex"),
  # Trap dependence: a hidden state in crgof, and the previous capture as a covariate in marked.
  case("trap_response", "CJS", phi = "~new * sex", p = "~time"),
  case("trap_response", "TrapAware", phi = "~1", p = "~aware"),
  case("trap_response", "TrapAware", phi = "~new + sex", p = "~time + aware"),
  case("trap_response", "TrapAware", phi = "~time", p = "~aware * sex"),
  case("cjs_18", "TrapAware", phi = "~1", p = "~aware"),
  case("intervals", "TrapAware", phi = "~sex", p = "~aware + sex"),
  # Hidden classes.
  case("classes", "Mixture", phi = "~1", p = "~mixture", pi = "~1"),
  case("classes", "Mixture", phi = "~sex", p = "~mixture + time", pi = "~1"),
  case("classes", "Mixture", phi = "~mixture", p = "~mixture", pi = "~sex"),
  # Several states; jmv_04, jmv_05, jmv_13 and states have losses.
  case("jmv_01", "Multistate", phi = "~1", p = "~1", psi = "~1"),
  case("jmv_02", "Multistate", phi = "~state", p = "~state", psi = MOVES),
  case("jmv_02", "Multistate", phi = "~state + time", p = "~state", psi = MOVES),
  case("jmv_04", "Multistate", phi = "~state", p = "~state + time", psi = MOVES),
  case("jmv_05", "Multistate", phi = "~new", p = "~state", psi = MOVES),
  case("jmv_09", "Multistate", phi = "~state", p = "~state", psi = MOVES),
  case("jmv_11", "Multistate", phi = "~age", p = "~occasion", psi = "~0 + to"),
  case("jmv_12", "Multistate", phi = "~1", p = "~state", psi = "~time"),
  case("jmv_13", "Multistate", phi = "~state", p = "~1", psi = MOVES),
  case("states", "Multistate", phi = "~state", p = "~state", psi = MOVES),
  case("states", "Multistate", phi = "~state + sex", p = "~state", psi = "~sex"),
  case("states", "Multistate", phi = "~state + mass", p = "~wing", psi = MOVES)
)

quietly <- function(value) {
  capture.output(result <- suppressMessages(value))
  result
}

# A row for each history and group that has animals. A negative `freq` is a loss on capture.
read_histories <- function(file) {
  lines <- sub(";", "", readLines(file.path(folder, "simulated", paste0(file, ".inp"))))
  cells <- read.table(text = lines, colClasses = c(V1 = "character"))
  options <- READ[[file]]
  if (is.null(options)) {
    return(data.frame(ch = cells[[1]], freq = cells[[2]]))
  }
  names(cells) <- c("ch", SEXES$sex, options$covariates)
  rows <- do.call(rbind, lapply(SEXES$sex, function(sex) {
    data.frame(cells[c("ch", options$covariates)], freq = cells[[sex]], sex = factor(sex, SEXES$sex))
  }))
  rows[rows$freq != 0, ]
}

# Gives marked's design data the variables of crgof's formulas. `shift` is 1 for p, which is read after the interval.
with_variables <- function(design, histories, shift) {
  interval <- as.integer(design$time)
  ch <- gsub(",", "", histories$ch)[as.integer(design$id)]
  first <- as.integer(regexpr("[^0]", ch))
  design$occasion <- interval + shift
  design$time <- factor(design$occasion)
  design$cohort <- factor(pmin(first, max(interval)))
  design$age <- design$Age
  design$new <- interval == first
  design$aware <- substr(ch, interval, interval) != "0"
  design$state <- design$stratum
  design$to <- design$tostratum
  if (!is.null(design$stratum)) design$mixture <- factor(as.integer(design$stratum))
  design$after_loss <- design$lost & !grepl("[^0]", substring(ch, design$occasion))
  design
}

# Real parameters by the delta method from marked's coefficients and their covariance. For a multistate model, marked's
# predict() stops with an error for Psi, and gives values of S and p that belong to other rows of the design data.
from_coefficients <- function(fit, design, name, formula) {
  variables <- union(if (name == "Psi") c("state", "to"), all.vars(formula))
  design <- design[design$Time >= design$Cohort, ]
  rows <- design[!duplicated(cbind(design[variables], 1)), ]
  beta <- fit$results$beta[[name]]
  columns <- model.matrix(formula, rows)[, names(beta), drop = FALSE]
  probabilities <- function(beta) {
    predictor <- drop(columns %*% beta)
    if (name != "Psi") {
      return(plogis(predictor))
    }
    odds <- ifelse(rows$state == rows$to, 1, exp(predictor))
    odds / ave(odds, interaction(rows[setdiff(variables, "to")]), FUN = sum)
  }
  slopes <- numDeriv::jacobian(probabilities, beta)
  own <- startsWith(colnames(fit$results$beta.vcv), paste0(name, "."))
  variances <- diag(slopes %*% fit$results$beta.vcv[own, own] %*% t(slopes))
  data.frame(rows[variables], estimate = probabilities(beta), se = sqrt(variances))
}

# marked's real parameters, labelled by the variables of the formula. Of a covariate, two values are kept.
real_parameters <- function(fit, design, name, formula) {
  found <- if (fit$model == "MSCJS") {
    from_coefficients(fit, design[[name]], name, formula)
  } else {
    quietly(predict(fit, ddl = design, parameter = name, se = TRUE))
  }
  variables <- union(if (name == "Psi") c("state", "to"), all.vars(formula))
  if (name == "pi") {
    found$mixture <- as.integer(found$stratum)
    variables <- c("mixture", variables)
  }
  if (!is.null(found$mixture)) found$mixture <- as.integer(found$mixture)
  for (covariate in head(intersect(variables, COVARIATES), 1)) {
    found <- found[found[[covariate]] %in% head(unique(found[[covariate]]), 2), ]
  }
  found[!duplicated(cbind(found[variables], 1)), c(variables, "estimate", "se")]
}

# The processed data and the design data of one of marked's models.
prepare <- function(histories, case, ...) {
  processed <- quietly(process.data(histories, time.intervals = INTERVALS[[case$file]], ...))
  design <- quietly(make.design.data(processed))
  for (name in intersect(names(design), c("Phi", "S", "p", "Psi", "pi"))) {
    design[[name]] <- with_variables(design[[name]], processed$data, shift = name == "p")
  }
  list(data = processed, ddl = design)
}

# Each of these gives the arguments of crm(), and marked's `names` for the parameters.
TMB <- list(use.tmb = TRUE, useHess = TRUE)

as_cjs <- function(histories, case) {
  model <- prepare(histories, case, model = "CJS")
  if (case$confounded) model$ddl$p$fix <- ifelse(model$ddl$p$occasion == model$data$nocc, 1, NA)
  list(arguments = c(model, TMB), names = c(phi = "Phi", p = "p"))
}

as_multistate <- function(histories, case) {
  states <- sort(setdiff(unlist(strsplit(histories$ch, "")), "0"))
  model <- prepare(histories, case, model = "MSCJS", strata.labels = states)
  # This likelihood treats a lost animal as released. With p = 0 from then on, the rest of its history counts for nothing.
  if (is.null(model$ddl$p$fix)) model$ddl$p$fix <- NA
  model$ddl$p$fix[model$ddl$p$after_loss] <- 0
  list(arguments = c(model, TMB), names = c(phi = "S", p = "p", psi = "Psi"))
}

# marked has no mixtures by name. They are two states that are never left, and are always recorded as unknown.
as_mixture <- function(histories, case) {
  histories$ch <- sapply(strsplit(chartr("1", "u", histories$ch), ""), paste, collapse = ",")
  model <- prepare(histories, case, model = "MVMSCJS", strata.labels = list(class = c("A", "B", "u")))
  model$ddl$Psi$fix <- as.numeric(as.character(model$ddl$Psi$stratum) == as.character(model$ddl$Psi$tostratum))
  model$ddl$delta$fix <- as.numeric(model$ddl$delta$obs.stratum == "u")
  # The classes start apart, with the lower p first as in crgof.
  start <- list(Phi = c("(Intercept)" = 1), p = c("(Intercept)" = -1, mixture2 = 2), pi = c("(Intercept)" = 0))
  list(arguments = c(model, list(initial = start)), names = c(phi = "Phi", p = "p", pi = "pi"))
}

fit_case <- function(case) {
  message(paste(c(case$file, case$model, case$formulas), collapse = " "))
  histories <- read_histories(case$file)
  # marked adds up the counts of equal rows, which would set the lost off against the released.
  histories$lost <- histories$freq < 0
  last <- nchar(histories$ch[1])
  intervals <- INTERVALS[[case$file]]

  model <- switch(case$model, Multistate = as_multistate, Mixture = as_mixture, as_cjs)(histories, case)
  formulas <- lapply(case$formulas[names(model$names)], as.formula)
  parameters <- setNames(lapply(formulas, function(formula) list(formula = formula)), model$names)
  options <- list(model.parameters = parameters, accumulate = FALSE, hessian = TRUE)
  fit <- quietly(do.call(crm, c(model$arguments, options)))
  stopifnot(fit$results$convergence == 0)

  estimates <- list()
  for (parameter in names(model$names)) {
    rows <- real_parameters(fit, model$arguments$ddl, model$names[[parameter]], formulas[[parameter]])
    rows <- data.frame(parameter, rows, row.names = NULL)
    if (case$confounded) rows <- rows[rows$time != last - (parameter == "phi"), ]
    rows[c("estimate", "se")] <- round(rows[c("estimate", "se")], 6)
    estimates <- c(estimates, lapply(seq_len(nrow(rows)), function(at) as.list(rows[at, ])))
  }
  entry <- list(
    file = paste0("simulated/", case$file, ".inp"), read = READ[[case$file]],
    model = case$model, arguments = c(case$formulas, if (!is.null(intervals)) list(intervals = intervals)),
    deviance = round(fit$results$neg2lnl, 6), n_params = length(unlist(fit$results$beta)),
    source = paste("marked", packageVersion("marked"))
  )
  as_json <- function(value) jsonlite::toJSON(Filter(Negate(is.null), value), auto_unbox = TRUE, digits = NA)
  rows <- paste0("   ", sapply(estimates, as_json), collapse = ",\n")
  paste0(" ", sub("}$", "", as_json(entry)), ',"estimates":[\n', rows, "]}")
}

entries <- sapply(CASES, fit_case)
writeLines(c("[", paste(entries, collapse = ",\n"), "]"), file.path(folder, "marked_fits.json"))
