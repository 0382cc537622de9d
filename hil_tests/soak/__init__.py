"""A long run under a random mix of every fault: python -m hil_tests.soak"""
