"""Schedules: when they fire, which jobs they give, and which datasets they keep."""
