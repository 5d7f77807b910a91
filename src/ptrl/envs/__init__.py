"""The simulator as the Gymnasium environment `ptrl/Household-v0`, single and batched."""
