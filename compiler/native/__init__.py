"""A stage in; machine code for its loops out, through LLVM."""
