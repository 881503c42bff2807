"""Power networks: the reader of MATPOWER cases, and their DC power flow."""
