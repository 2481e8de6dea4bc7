"""The MISOCP of Sekhavatmanesh and Cherkaoui in Pyomo. docs/formulation.md lists its equations."""
