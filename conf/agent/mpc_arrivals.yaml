# A fleet's MPC that also plans for the training days' mean arrivals.
_target_: ptrl.Mpc
window_steps: null
arrivals: true
