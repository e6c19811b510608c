"""Tells users how their input was understood, and where it may have been misread.

A decoder keeps one bounded `sample` of its input. The `checks` look at it and raise `warnings`,
and change nothing. So do `repeats` and `logins`, which need samples of their own. For
`rnpstream inspect`, `proposal` and `trackers` guess the options that are left out.
"""
