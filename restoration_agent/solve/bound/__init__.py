"""A relaxation of the whole multi-step problem, whose optimum is a lower bound. See docs/method.md."""
