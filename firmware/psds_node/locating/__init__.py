"""A tag's own position. Nothing here is loaded before the first call of `locate`."""
