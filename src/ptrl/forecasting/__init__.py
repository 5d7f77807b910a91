"""What a site that runs without a break expects of the coming hours, alike for every controller.

Shapes: S sites, G steps of a regular grid in UTC, D steps a day, B rows, H steps ahead. A
*position* is a step of that grid.
"""
