# The paper's MPC. With window_steps=null it looks to the deadline.
# Under operation=continuous, the keys of `mpc` set it instead.
_target_: ptrl.Mpc
window_steps: ${case.mpc.window_steps}
arrivals: false
