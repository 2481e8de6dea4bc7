"""A Situation goes in, a Plan comes out."""
