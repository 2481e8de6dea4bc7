"""From a situation to a plan of commands that is safe in every second."""
