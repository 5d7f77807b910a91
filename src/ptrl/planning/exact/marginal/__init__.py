"""One job with a concave surplus: plans and optima by marginal costs."""
