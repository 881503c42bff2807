"""The storage market of Satchidanandan and Dahleh."""
