"""The storage market of Satchidanandan and Dahleh. Equation numbers are theirs."""
