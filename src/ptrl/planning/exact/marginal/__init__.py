"""One job with a concave surplus: plans and optima by marginal costs.

The symbols are the paper's. In step t, y is the job's remaining demand, v its charging power, g the
generation, d the flexible loads, and π⁺ and π⁻ the import and export prices. With η the charger's
efficiency, h the step's hours, U the loads' utility and P the payment,

    Sₜ(v, g) = h · max over d of [Uₜ(d) − P(v + Σd − g)]      the step's surplus
    Vₜ(y, g) = max over v of [Sₜ(v, g) + V̄ₜ₊₁(y − η·h·v, g)]   Bellman's equation
    V̄ₜ₊₁(y, g) = E[Vₜ₊₁(y, gₜ₊₁) | gₜ = g]

and after the last step V = −q(y), the penalty on unmet demand. Where π⁻ ≤ π⁺, V is concave in y
(Lemma 1), so the marginal cost −∂V̄ₜ₊₁/∂y of leaving a kWh for later rises with y. The threshold
θ(p) is the demand at which that cost reaches p/η. Theorem 1's thresholds are θ⁺ = θ(π⁺) and θ⁻ =
θ(π⁻), and Theorem 2's θ⁰ lies between them.

`induction` finds the marginal costs under uncertain generation, and `bisection` the thresholds
under known generation. `pricing` turns θ(p) into powers. `policy` is the optimum as a policy.
"""
