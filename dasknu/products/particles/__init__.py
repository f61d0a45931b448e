"""The particles of cold matter, and their export as a GADGET snapshot."""
