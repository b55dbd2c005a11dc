"""From formulas and histories to design matrices: which coefficients make up each linear predictor."""
