"""What a sheet's first rows show: where its table is, and what each column holds."""
