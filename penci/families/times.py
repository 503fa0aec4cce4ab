"""The columns of a response that is a time to an event, in whatever model.

There is one row for each row of the data. SUBJECT holds a code that the rows of one subject share.
"""

START, STOP, EVENT, STRATUM, SUBJECT = range(5)
