"""The one package that talks to HiGHS, and reads its own status, bound and gap."""
