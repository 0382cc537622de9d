from hil_tests.test_ranging import *  # noqa: F403

# These use settings that only a DW1000 has, or no radio at all.
del test_every_radio_setting_ranges, test_the_slowest_setting_with_the_longest_exchange  # noqa: F821
del test_a_setting_that_the_chip_lacks_is_refused, test_near_and_far, test_a_request_that_makes_no_sense  # noqa: F821
del test_a_missing_port, test_a_busy_port, test_a_port_with_no_node_on_it, test_no_permission  # noqa: F821
