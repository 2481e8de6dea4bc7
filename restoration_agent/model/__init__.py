"""The MISOCP of Sekhavatmanesh and Cherkaoui in Pyomo."""
