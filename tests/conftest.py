from hypothesis import settings

# The same examples on every run, and no deadline to miss on a busy machine.
settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")
