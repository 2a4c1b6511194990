import numpy as np

from towerd.hil_sim.report.records import _Matching

S = 10**9


def test_slow_records_are_judged_under_the_host_error_that_they_have():
    sent = np.arange(200) * S
    matching, host_errors_ns = _Matching(sent, rate_hz=1), [0, S // 5]
    matching.add(sent[:100], host_errors_ns, moved=0)
    matching.add(sent[100:] + S // 5, host_errors_ns, moved=0)
    account = matching.account(np.zeros(200, bool), np.inf)
    assert (account.missing, account.extra, account.error_p99_ms) == (0, 0, 0)
