"""Reading and writing the files that people and programs exchange."""
