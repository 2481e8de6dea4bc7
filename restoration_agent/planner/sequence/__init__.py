"""From schedules to operations and set-points, timed to the second."""
