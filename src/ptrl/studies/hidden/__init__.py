"""The loads' utilities are hidden, and the controller learns them while it schedules."""
