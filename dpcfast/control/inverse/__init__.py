"""Control by an inverse model that is learned online."""
