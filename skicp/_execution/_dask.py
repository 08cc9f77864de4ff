"""Send shared data to each Dask worker once. Imported only under joblib's Dask backend.

A worker plugin does what scattering cannot: scattered data die with their worker, and Dask drops
spare copies between the waves of a pruned search. The scheduler keeps a plugin, and hands it to
each worker that joins or restarts. It outlives a client that is killed outright.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any
from uuid import uuid4

from distributed import WorkerPlugin, get_worker


class _DataPlugin(WorkerPlugin):
    def __init__(self, shared: Any) -> None:
        self.shared = shared


class _DataReference:
    """Pickles without its data, and finds them again on the worker."""

    def __init__(self, name: str, shared: Any = None) -> None:
        # joblib runs batches in the caller's process while the cluster is down to one thread.
        self.name, self.shared = name, shared

    def __reduce__(self) -> tuple[Any, ...]:
        return _DataReference, (self.name,)

    def __call__(self) -> Any:
        if self.shared is not None:
            return self.shared
        plugin = get_worker().plugins[self.name]
        assert isinstance(plugin, _DataPlugin)
        return plugin.shared


@contextmanager
def on_every_worker(client: Any, shared: Any) -> Iterator[Callable[[], Any]]:
    """Keep `shared` on the cluster, and give a small function that returns it anywhere."""
    name = f"skicp-{uuid4().hex}"
    try:
        client.register_plugin(_DataPlugin(shared), name=name)
        yield _DataReference(name, shared)
    finally:
        _withdraw(client, name)


def _withdraw(client: Any, name: str) -> None:
    async def unregister() -> None:
        # A worker that has died, or that never got the plugin, has nothing to give back.
        with suppress(OSError, KeyError, ValueError):
            await client.unregister_worker_plugin(name)

    if client.status != "running":
        return
    if client.asynchronous:  # the garbage collector called from the client's own event loop
        client.loop.add_callback(unregister)
    else:
        client.sync(unregister)
