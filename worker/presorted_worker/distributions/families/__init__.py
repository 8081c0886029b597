"""Each file here holds the laws of the forms that it is named for."""
