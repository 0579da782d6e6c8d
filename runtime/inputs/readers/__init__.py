"""Any file or data frame in; named columns of checked cells out."""
