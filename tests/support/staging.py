"""Finds what unfinished jobs have staged, in a root or beside the outputs in a folder."""


def stagings(folder):
    return [*folder.glob(".*.presorted"), *folder.glob(".presorted-staging/*")]


def staged_files(folder):
    return sorted(file for each in stagings(folder) for file in each.glob("*/parts/*.staged"))


def staged_parts(folder):
    """By the file name that each will be published under."""
    return {f"{file.stem}.parquet": file for file in staged_files(folder)}
