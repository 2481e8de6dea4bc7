"""Grids from files and libraries, checked and made ready to simulate."""
