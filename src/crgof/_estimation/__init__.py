"""From a model and some histories to the maximum of the likelihood."""
