# A home with a demand charge. A month has only one peak to learn from, so budgets are larger.
defaults: [home, _self_]

ptrl:
  episodes: 7200
pathwise:
  episodes: 51200
