"""Checks of users' particles that catch wrong units, for files and for arrays alike.

Whatever may be meant as it is gets a warning, which these functions return as text. Only what
cannot be right raises `InputError`.
"""
