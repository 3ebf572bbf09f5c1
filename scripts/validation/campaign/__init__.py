"""Generated problems over the whole language, judged by second opinions, for scripts/campaign.py.

grammar.py   makes a `case.Case` from a seed. It fills a `draft.Draft` with the productions of
             `assumptions`, `equations`, `coefficients`, `features` and `quantities`.
trial.py     runs a case at the tolerance from `scaling`, and gives it one of the `outcomes`.
judge.py     compares a converged run with the literal run, the identities and the twins.
shrink.py    makes a failing case smaller while it fails in the same way.
worker.py    does trials in a process that can be killed.
conduct.py   shares the seeds among workers, and keeps the results that `report` prints.
"""
