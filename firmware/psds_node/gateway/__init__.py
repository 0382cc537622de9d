"""Work for a host on the serial cable. The node on that cable is called the gateway."""
