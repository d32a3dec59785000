"""Runs first in every Python on a test host, so that Ray names no address outside the network.

To learn its own address, Ray looks up the route to a public name server, and no setting stops it.
Here it looks up the route to the head.
"""

import os
from importlib.machinery import SourceFileLoader

_execute = SourceFileLoader.exec_module


def _execute_and_redirect(loader, module):
    _execute(loader, module)
    if module.__name__ == "ray._common.network_utils":
        address_seen_from = module.node_ip_address_from_perspective

        def address_seen_from_head(address=None):
            return address_seen_from(address or os.environ["TEST_HOSTS_HEAD"])

        module.node_ip_address_from_perspective = address_seen_from_head
        del SourceFileLoader.exec_module  # the one that it inherits serves again


SourceFileLoader.exec_module = _execute_and_redirect
