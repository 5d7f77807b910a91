"""MPC for a site that runs without a reset."""
