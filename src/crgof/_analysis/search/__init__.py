"""From a frame to the models that explain it: columns, terms, trial fits and the stepwise search."""
