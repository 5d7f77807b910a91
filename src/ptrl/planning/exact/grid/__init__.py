"""One job and a battery, concave or not: dynamic programming on a grid."""
