"""Sweep a parameter on a Dask cluster: python dask_sweep.py [scheduler address]"""

import sys

from dask.distributed import Client, LocalCluster

from scipy_mare import gallery, solve_continuous_mare


def mean_of_h(c, n):
    # Build the problem on the worker and return a summary, so that little crosses the network.
    nodes, weights = gallery.quadrature(n)
    X = solve_continuous_mare(*gallery.transport(n, c), factored=True)
    return float((weights * (X @ (weights / (2 * nodes)) + 1)).sum())


def sweep(client, values, n=20_000):
    return client.gather(client.map(mean_of_h, values, n=n))


def main(address=None):
    values = [0.5, 0.75, 0.99, 1.0]
    cluster = address or LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with Client(cluster) as client:
        for c, mean in zip(values, sweep(client, values), strict=True):
            print(c, mean)
    if address is None:
        cluster.close()


if __name__ == "__main__":
    main(*sys.argv[1:])
