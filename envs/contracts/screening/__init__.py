"""`V2GContract`: an aggregator designs a menu for hidden types."""
