"""The search for the mixture with the shortest message.

From the top down: strategy.py schedules starts and samples; descent.py improves one start by moves
(moves.py, births.py); em.py runs EM after each. tuning.py has every constant, with its reason.
"""
