"""The psds-twr node: the same firmware runs on every board. docs/architecture.md has a map of the modules.

Code lives on the heap, and viper code is five times the size of bytecode. So viper is kept for what runs between
one frame and the next, and the modules that ranging does not need are imported on demand and then dropped.
A bytecode function whose locals and stack exceed 11 words gets its frame from the heap, so those that run for
every exchange are kept small.

Viper takes only bare type names as annotations and has no None: its functions take buffers as `object`, and return 0
when they have nothing to say.
"""
