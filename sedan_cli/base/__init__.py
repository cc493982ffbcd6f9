"""What every folder may use: errors, array types, files, compiling, and names and numbers as people type them."""
