"""This package says when schedules fire, which jobs they give, and which datasets they keep."""
