"""Tables, plots and sections, from labelled data."""
