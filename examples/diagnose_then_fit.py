"""Test, then fit, on simulated data with a true survival of 0.85: what does ignoring heterogeneity cost?"""

import crgof

animals = crgof.example("simulated-heterogeneity")
diagnosis = crgof.diagnose(animals)
print(diagnosis)

ranking = diagnosis.fit()
print(ranking)
print(ranking.best)

plain = crgof.fit(animals, crgof.CJS())
print(crgof.growth(ranking.best, plain, first_breeding=3, growth_rate=1.0, at={"new": False}))
