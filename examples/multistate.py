"""Memory or movers and stayers? On simulated data, in which animals tend to return to their previous site."""

import crgof

animals = crgof.example("simulated-memory")
print(crgof.gof(animals, calibrate=True))
print(crgof.gof(animals, "WBWA.adapted"), crgof.movement_association(animals))

constant = {"phi": "~1", "p": "~1"}
ranking = crgof.compare(animals, crgof.Multistate(**constant), crgof.Memory(**constant), crgof.MoverStayer(**constant))
print(ranking)
print(ranking.best.estimates(at={"previous": "A", "state": "B"}))
