"""Methods that take a problem on time slots and return schedules and a bound."""
