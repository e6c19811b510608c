"""Tells users how their input was understood, and where it may have been misread.

A decoder keeps one bounded `sample` of its input. The `checks` look at it and raise `warnings`,
and change nothing. For `rnpstream inspect`, `proposal` guesses the options that are left out.
"""
