"""The way to the gateways: a transport moves each one's bytes, and a connection makes sense of them."""
