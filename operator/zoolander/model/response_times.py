"""Service times from the times at which accesses were sent and answered.

A response time runs from an access's sending to its reply, so it includes the wait behind earlier
accesses. The model adds that wait itself, and would count it twice if it were given response times.
"""

import numpy as np

from zoolander.model.distribution import Floats


def service_times(sent_seconds: Floats, replied_seconds: Floats) -> Floats:
    """The service time of each access to one server, in the order of the arguments.

    A server that takes one access at a time starts each when it has been sent and the previous
    reply has left. Accesses sent at 0, 10 and 20 ms and answered at 50, 51 and 52 ms therefore
    took 50, 1 and 1 ms: one pause, and not three. Equal replies are ordered by sending, so that
    the access that waited longest carries the pause.
    """
    order = np.lexsort((sent_seconds, replied_seconds))
    sent, replied = sent_seconds[order], replied_seconds[order]
    started = np.maximum(sent, np.concatenate([sent[:1], replied[:-1]]))
    service = np.empty(len(order))
    service[order] = replied - started
    return service
