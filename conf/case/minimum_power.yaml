# One car whose charger is either off or above a minimum power, in single sessions.
defaults: [car, _self_]

ptrl:
  episodes: 3000
  control: switched
