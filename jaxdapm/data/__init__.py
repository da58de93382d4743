"""Files and frames in, aligned labelled arrays out."""
