"""One job and a battery, concave or not: dynamic programming on a grid.

This solves the paper's Bellman equation, with the battery's stored energy s and power b added:

    Vₜ(y, s, g) = max over v, b of [Sₜ(v + b, g) + V̄ₜ₊₁(y − η·h·v, s + gain(b), g)]

The other symbols are explained in the `marginal` package. Theorems 1 and 2 do not cover a battery.
A charger's minimum power, or exports that pay more than imports, also break the concavity that they
need (Lemma 1). So the maximum is found by search, and no thresholds are assumed.

A *node* is a point of the grid over y or s, and a *cell* is the distance between two nodes.
"""
