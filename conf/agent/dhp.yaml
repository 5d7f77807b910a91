# Dual heuristic programming at any site. agent=ptrl chooses it for all but one car's sessions.
defaults: [ptrl, _self_]

algorithm: dhp
critic: stores
