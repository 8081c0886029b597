"""Users' files as lines of text: found, unpacked, decoded and split into cells."""
