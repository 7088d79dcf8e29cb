import numpy as np

from app.planning.chains import Chains


def test_one_chain_alone_carries_on_as_it_does_among_others():
    net, miss = np.random.default_rng(0).uniform([[-0.3], [0]], 1, (2, 40))
    after, worth = Chains(np.repeat([0, 1], [25, 15])).carry_on(net, miss)
    alone = Chains(np.zeros(25, int)).carry_on(net[:25], miss[:25])
    assert [each.tolist() for each in alone] == [after[:25].tolist(), worth[:1].tolist()]
