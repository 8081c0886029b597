"""Disks and S3, with no knowledge of datasets."""
