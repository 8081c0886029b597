"""What a job is: frozen values, with their parsers, limits and errors.

It needs only the standard library and `tzdata`.
"""
