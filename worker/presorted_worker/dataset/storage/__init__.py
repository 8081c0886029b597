"""These modules reach disks and S3, and know nothing of datasets."""
