from hil_tests.test_node_faults import *  # noqa: F403
