"""The parts of `facility_file`: from a file as someone saved it to cells, numbers, columns and matrices."""
