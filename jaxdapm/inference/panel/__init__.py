"""Running the chains of many independent assets: in packs that fill a core, and in blocks."""
