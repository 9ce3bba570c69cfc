"""Learning in one pass and fixed memory: online EM, with reviews that change the classes.

learner.py is the loop, and the place to start. tuning.py has every constant, with its reason.
"""
