# The peers' side of the benchmark: Rscript peers.R CASE FILE REPEATS. Prints its timings and its answer as JSON.
arguments <- commandArgs(trailingOnly = TRUE)
case <- arguments[1]
file <- arguments[2]
repeats <- as.integer(arguments[3])

quietly <- function(value) {
  capture.output(result <- suppressMessages(suppressWarnings(value)))
  result
}

data <- read.csv(file, colClasses = c(ch = "character"), stringsAsFactors = TRUE)

suite <- function(test) {
  states <- t(sapply(strsplit(data$ch, ""), as.integer))
  function() test(states, data$freq)$chi2
}

marked_fit <- function(parameters, ...) {
  quietly(library(marked))
  processed <- quietly(process.data(data, ...))
  design <- quietly(make.design.data(processed))
  has_template <- processed$model != "JS"
  function(chosen = parameters) {
    fit <- quietly(crm(processed, design, model.parameters = chosen, use.tmb = has_template, hessian = TRUE))
    fit$results$neg2lnl
  }
}

cjs <- function(phi, p = ~1) list(Phi = list(formula = phi), p = list(formula = p))

work <- switch(case,
  "jmv-suite" = suite(R2ucare::overall_JMV),
  "cjs-suite" = suite(R2ucare::overall_CJS),
  "covariate" = marked_fit(cjs(~ time + weight, ~time), model = "CJS", accumulate = FALSE),
  "by-animal" = marked_fit(cjs(~1, ~ 1 + (1 | id)), model = "CJS", accumulate = FALSE),
  "by-year" = marked_fit(cjs(~ 1 + (1 | time)), model = "CJS"),
  "one-fit" = marked_fit(cjs(~1), model = "CJS"),
  "cold-popan" = marked_fit(cjs(~1), model = "JS"),
  "popan" = {
    fit <- function() marked_fit(cjs(~1), model = "JS")()
    fit()
    fit
  },
  "new-formula" = {
    marked_fit(cjs(~1), model = "CJS")()
    function() marked_fit(cjs(~time), model = "CJS")()
  },
  "new-formula-prepared" = {
    fit <- marked_fit(cjs(~1), model = "CJS")
    fit()
    function() fit(cjs(~time))
  },
  "multistate" = {
    by_state <- list(formula = ~stratum)
    parameters <- list(S = by_state, p = by_state, Psi = list(formula = ~ -1 + stratum:tostratum))
    # As on crgof's side, the time includes preparing the data.
    fit <- function() marked_fit(parameters, model = "Mscjs", strata.labels = c("1", "2", "3"))()
    fit()
    fit
  }
)

seconds <- numeric(repeats)
for (run in seq_len(repeats)) {
  started <- Sys.time()
  answer <- work()
  seconds[run] <- as.numeric(Sys.time() - started, units = "secs")
}
cat(sprintf('{"seconds": [%s], "answer": %.6f}\n', paste(seconds, collapse = ", "), answer))
