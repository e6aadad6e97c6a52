"""Any table to one validated Dataset. The only part of the package that knows file formats."""
