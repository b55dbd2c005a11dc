"""The models again, written plainly from their definitions: a history's probability is a sum over all hidden paths."""

import math
from itertools import product

DEAD = "dead"


def path_probabilities(history, hidden, start, move, emit):
    """`history` runs from marking, and `move` and `emit` get the number of steps since then, from 1."""
    result = {}
    for path in product([*hidden, DEAD], repeat=len(history)):
        if path[0] == DEAD:
            continue
        probability = start(path[0], history[0])
        for step in range(1, len(history)):
            before, now = path[step - 1], path[step]
            if before == DEAD:
                probability *= now == DEAD and history[step] in "0."
            elif now == DEAD:
                probability *= (1 - sum(move(before, to, step) for to in hidden)) * (history[step] in "0.")
            else:
                probability *= move(before, now, step) * (history[step] == "." or emit(before, now, history, step))
            if not probability:
                break
        result[path] = probability
    return result


def deviance(rows, *definition):
    """`rows` are (history, count, lost)."""
    total = 0.0
    for history, count, lost in rows:
        history = history.lstrip("0.").rstrip("0." if lost else "")
        total -= 2 * count * math.log(sum(path_probabilities(history, *definition).values()))
    return total


def seen(p, state, event):
    return 1 - p if event == "0" else p * (event == state)
