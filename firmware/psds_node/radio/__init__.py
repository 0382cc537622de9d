"""The radio. `interface` is all that the layers above see of it, and only the chip packages know registers."""
