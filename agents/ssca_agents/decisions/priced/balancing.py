"""A start for the search in which all powers move at once.

In a dense network the best powers span many decades, and a link can turn down only together with its
neighbours. Changing one power at a time stops 10% short of that among 100 links. Here each power is
scaled by what it earns over what it costs on Shannon's rate, a ratio that is 1 at a stationary point.
"""

import math

from ssca_agents.decisions.priced.coordinate_ascent import Workspace, long_kernel

_ROUNDS = 20  # half as many lose 15% among 100 links
# A link that ends below this is switched off, and so drops out of the ascent that follows.
_NEGLIGIBLE_SINR = 0.01


@long_kernel
def balance(space: Workspace) -> None:
    """Leave such powers in the senders' `power`. Their `on_power` must be known."""
    terms, senders, heard = space.terms, space.senders, space.heard
    disturbed, prices = space.scratch[0], space.scratch[1]
    for j in range(senders.size):
        senders[j].power = senders[j].on_power
    for turn in range(_ROUNDS + 1):
        for t in range(terms.size):
            disturbed[t] = terms[t].noise
        for j in range(senders.size):
            power = senders[j].power
            for t in range(disturbed.size):
                disturbed[t] += heard[j, t] * power
        for t in range(terms.size):
            term = terms[t]
            weight = 0.0 if term.threshold else max(term.weight, 0.0)
            signal = term.direct * senders[term.sender].power
            term.trial_value = weight * term.direct / (disturbed[t] + signal)
            prices[t] = term.trial_value * senders[term.sender].power / disturbed[t]
        for j in range(senders.size):
            sender = senders[j]
            cost, worth, enough, sinr = max(sender.charge, 0.0) + 1e-300, 0.0, 0.0, 0.0
            for t in range(prices.size):
                cost += heard[j, t] * prices[t]
            for t in range(sender.first, sender.stop):
                if terms[t].trial_value > 0.0:
                    worth += terms[t].trial_value
                    enough = max(enough, terms[t].saturation * disturbed[t] / terms[t].direct)
                    sinr = max(sinr, terms[t].direct * sender.power / disturbed[t])
            if turn < _ROUNDS:
                # The exponent 1 takes half as many rounds again, and 2 ends no higher.
                ratio = min(worth / cost, 1e6)
                sender.power = max(
                    min(sender.power * ratio * math.sqrt(ratio), enough, sender.ceiling), 1e-40
                )
            elif sinr < _NEGLIGIBLE_SINR:
                sender.power = 0.0
