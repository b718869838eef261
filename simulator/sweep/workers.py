"""Simulate points on Dask, either in processes of our own or on the cluster at an address."""

import logging
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack
from functools import cached_property
from typing import Any

from policies.core.errors import InputError
from simulator.cores import usable_cores
from simulator.figures import Summary
from simulator.sweep.code import code_digests
from simulator.sweep.points import Point, Setup, simulate_point
from snugfit_common.interrupts import starting_workers

try:
    from distributed import Client, KilledWorker, LocalCluster, as_completed
except ImportError:
    raise InputError(
        "sweep runs on Dask, which comes with the extra snugfit[sweep]; "
        "in a clone, or with a wheel's path in place of the dot, run: pip install '.[sweep]'"
    ) from None

LOOPBACK = "127.0.0.1"  # Dask runs the code of anyone who can reach its port.
CONNECT_SECONDS = 10
WORKER_SECONDS = 60


class Workers(ExitStack):
    """The workers start on first use, so that a sweep that is already complete needs no Dask."""

    def __init__(
        self, setup: Setup, policies: Sequence[str], address: str | None, processes: int | None
    ) -> None:
        super().__init__()
        self._policies = list(policies)
        self._setup, self._address, self._processes = setup, address, processes

    def execute(self, points: Sequence[Point]) -> Iterator[tuple[Point, Summary]]:
        try:
            client, setup = self._client, self._shared_setup
            futures = {client.submit(simulate_point, setup, p, pure=False): p for p in points}
            for future in as_completed(futures):
                yield futures[future], future.result()
        except (CancelledError, KilledWorker, OSError) as error:
            raise InputError(
                f"Dask lost its scheduler or a worker ({type(error).__name__}); check their "
                "memory. Finished simulations are kept: run the same command again to resume"
            ) from None

    @cached_property
    def _shared_setup(self) -> Any:
        return self._client.scatter(self._setup, broadcast=True, hash=False)

    @cached_property
    def _client(self) -> Any:
        # What goes wrong reaches us as an exception; Dask would also log it, with tracebacks.
        logging.disable()
        self.callback(logging.disable, logging.NOTSET)
        if self._address:
            return self._connect(self._address)
        with starting_workers():
            return self._start()

    def _start(self) -> Any:
        cluster = LocalCluster(
            n_workers=self._processes or usable_cores(),
            threads_per_worker=1,
            memory_limit=None,
            host=LOOPBACK,
            # Dask serves HTTP even without a dashboard, and would take port 8787 for it.
            scheduler_kwargs={"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"},
            silence_logs=logging.CRITICAL + 1,
        )
        self.enter_context(cluster)
        return self.enter_context(Client(cluster))

    def _connect(self, address: str) -> Any:
        try:
            client = Client(address, timeout=CONNECT_SECONDS)
        except (OSError, ValueError):
            raise InputError(
                f"no Dask scheduler answers at {address[:80]!r}; "
                "give --dask-address as `dask scheduler` prints it, such as tcp://10.0.0.5:8786"
            ) from None
        self.enter_context(client)
        try:
            client.wait_for_workers(1, WORKER_SECONDS)
            digests = client.run(code_digests, self._policies, on_error="return")
            digests[address] = client.run_on_scheduler(code_digests, self._policies)
        except TimeoutError:
            raise InputError(f"{address} has no workers; run `dask worker {address}`") from None
        except (ImportError, InputError) as error:
            digests[address] = error
        ours = code_digests(self._policies)
        if others := [name for name, theirs in digests.items() if theirs != ours]:
            raise InputError(
                f"{others[0]} does not have this snugfit and these policies; "
                "install the same ones on Dask's scheduler and on every worker"
            )
        return client
