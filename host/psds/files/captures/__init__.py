"""Serial captures: what other UWB firmware prints, among boot text and a terminal's time stamps."""
