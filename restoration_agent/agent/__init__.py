"""The closed-loop agent: watches the grid, asks for plans and issues their commands."""
