"""The forms that truncate, mix or round the laws of other forms."""
