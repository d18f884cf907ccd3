"""Takes the files on record to the published folder, and to clients."""
